"""Text is read as it was saved, and a guess at its encoding is named in a note."""

import gzip
import io
import warnings

import pytest

import rfptest


def read(content, **options):
    with warnings.catch_warnings(action="ignore"):
        frame = rfptest.read_table(io.BytesIO(content), **options)
    return frame, " ".join(frame.attrs["rfptest_notes"])


def text_of(name, levels):
    return f"{name},y\r\n" + "".join(f"{one},{row}.5\r\n" for row, one in enumerate(levels * 4))


SAVED = [
    ("cp1250", "powiat Łęczna Świdnik Żywiec"),
    ("cp1251", "почва глина песок торф"),
    ("cp1252", "espèce chêne hêtre érable"),
    ("cp1253", "νησί Κρήτη Ρόδος Νάξος"),
    ("cp1254", "şehir Eskişehir Ağrı Çankırı"),
    ("cp1255", "צבע אדום ירוק כחול"),
    ("cp1256", "اللون أحمر أخضر أزرق"),
    ("cp874", "จังหวัด ภูเก็ต ขอนแก่น"),
    ("cp932", "天気 晴れ 曇り 雨"),
    ("gb18030", "天气 晴天 多云 下雨"),
    ("cp949", "날씨 맑음 흐림 비"),
    ("big5hkscs", "天氣 晴天 多雲 下雨"),
    ("mac-roman", "Bäume Föhre Lärche Rüster"),
]


@pytest.mark.parametrize(("own", "words"), SAVED)
@pytest.mark.parametrize("unicode", [None, "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_text_is_read_as_it_was_saved(own, words, unicode):
    name, *levels = words.split()
    frame, notes = read(text_of(name, levels).encode(unicode or own))
    assert frame[name].tolist() == levels * 4
    assert not notes if unicode else f"read as {own};" in notes


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
@pytest.mark.parametrize("name", ["°C", "µg", "€", "£", "BMI kg/m²", "año", "Größe", "Tromsø", "à"])
def test_one_western_character_is_enough(name, encoding):
    assert list(read(text_of(name, ["a", "b"]).encode(encoding))[0]) == [name, "y"]


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_the_first_foreign_word_may_come_far_down(encoding):
    text = "soil,y\r\n" + "clay,1.5\r\n" * 400_000 + "суглинок,2.5\r\nпесок,3.5\r\n"
    frame = read(gzip.compress(text.encode(encoding), 1))[0]
    assert frame.soil.value_counts().to_dict() == {"clay": 400_000, "суглинок": 1, "песок": 1}


def test_a_given_encoding_is_not_doubted():
    content = text_of("почва", ["a"]).encode("koi8-r")
    frame, notes = read(content, encoding="koi8-r")
    assert (list(frame), notes) == (["почва", "y"], "")
    with pytest.raises(ValueError, match="cannot be read as text.*encoding="):
        read(content, encoding="utf-8")
