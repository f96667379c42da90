"""Tests every feature of the paper's Model 2, and prints the p-values beside the truth."""

import time

import rfptest

data = rfptest.datasets.model_2(n=2000, sigma=4, rng=0)
X, y = data.frame(), data.y
print("Model 2: y = 10 sin(pi [X7 = 2] X1) + 20 (X3 - 0.05)^2 + 10 X4 + 10 X2 + noise\n")

trees = rfptest.importance(X, y, rng=0)
blocks = rfptest.importance(X, y, method="blocks", rng=0)
print("Adjusted p-values (* at most 0.05)\n")
print(f"{'feature':<9}{'truth':<9}{'trees':>7}{'blocks':>10}")
for column, name in enumerate(X.columns):
    pvalues = [result.pvalues_adjusted[column] for result in (trees, blocks)]
    cells = "".join(f"{p:7.3f}{' *' if p <= 0.05 else '':<3}" for p in pvalues)
    print(f"{name:<9}{'matters' if column in data.important else 'noise':<9}{cells}".rstrip())

start = time.perf_counter()
result = rfptest.feature_test(X, y, "X3", rng=0)
print(f"\nOne test alone, in {1000 * (time.perf_counter() - start):.0f} ms:\n\n{result}")
