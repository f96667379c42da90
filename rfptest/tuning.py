"""Every number that shapes a p-value or a verdict of the scores method and `analyze`.

docs/methods.md has the formulas in which they stand.
"""

# Terms
CUTS = (0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96)  # quantiles of the steps
HINGES = (0.25, 0.5, 0.75)  # quantiles of the hinges
HALF_PERIODS = (3, 4, 5, 6, 7, 8)  # of the cosine terms
CLIP = 4  # standard deviations at which a number is clipped
MOST_LEVELS = 120  # levels that have a term; `terms.PAIRED` must not be less
PAIRED_LEVELS = 3  # levels that enter products
QUADRATIC_VALUES = 3  # with only so many values, a number's one curve is its square
ROWS_A_LEVEL = 4  # with fewer rows for each level, the rare ones are pooled
LEAST_LEVEL = 3  # rows that a level then needs

# The lasso
PENALTY = 1.1  # a squared penalty is this times 1 + log p, for a linear term
CURVE_PENALTY = 2.0  # added to 1 + log p for a curve
PRODUCT_PENALTY = 3.0  # and for a product
LEAST_NOISE = 0.02  # the least standard deviation of a fit's residuals
WHOLE_TERM = 0.1  # the z-score from which a slope costs a whole degree of freedom
ROWS_A_FREE = 3  # the noise keeps a degree of freedom for so many rows
STIFFENING = 0.01  # added to the factor that raises the penalties of a fit with too many terms
PRODUCT_GROWTH = 1.5  # a product's penalty gains this times log p
LEAST_WITHIN = 0.1  # the least share of the rows that strata are taken to leave
MOST_TARGETS = 3  # outputs in the fit of the tested columns
NEARLY_FIXED = 0.25  # under this noise, a column may be a function of the others
FIXED = 1e-6  # and is, if they leave this share of its variance
COLLINEAR = 5.0  # the variance inflation from which a column's residual on the others is a term
DISCRETE_VALUES = 5  # up to so many values, no row is weighted down

# Random effects
UNDERSMOOTHING = 10.0  # a term's prior variance, over its squared slope
MOST_SHRINKAGE = 3000.0  # the largest prior variance, times the rows
RELEVANT = 4.0  # the chi-square at which a column's relevance is a half
IRRELEVANT = 0.1  # what a column counts for if the response does not follow it
LEAST_VARIANCE = 0.02  # added to a row's variance, through a link
DRIFT = 0.3  # the prior spread of a log hazard's change over follow-up
STRETCH = 12.5  # follow-up has the square root of the events over this many periods
MOST_CORRELATION = 0.99  # within a cluster
KEPT_MEAN = 1e-3  # the share of a stratum's mean that is kept, so that the map has an inverse

# Confounding
FOLLOWED = 3.0  # a column counts in full once its slopes for the feature sum to 1 over this
STRONG = 80.0  # the chi-square at which the adjustment is half made
GRID = 4096  # fitted values are rounded to 1 over this; a power of 2
SHORT = 300.0  # rows at which STRONG is halved
LEAST_SHARED = 0.02  # taken from the adjustment's share
STEP_SPLITS = 10  # of the step tree
STEP_VARIANCE = 30.0  # the prior variance of a faint step
STEP_LEAF = 15  # rows under which a step in one column fades
SPLITS = 6  # of the linear tree
SPLIT_PENALTY = 16.0  # the chi-square that a split must pass
SPLIT_VARIANCE = 1.0  # scales its prior variance
TOLERATED = 1.8  # a row counts less once its trees vary by so many medians
STEEPNESS = 3.0  # the power by which it then does
FULL_SHARE = 0.33  # the share from which that power is whole
BIAS = 1.6  # scales the allowance for the fits' errors
PAIR_BIAS = 0.5  # the same for an interaction
TREE_COLUMNS = 4  # columns in the step tree and the linear tree; at most 4
FOREST_COLUMNS = 8  # columns in the forest of the feature
SHARE_POWER = 8  # how late faint steps fade in, with the share
LEAF_POWER = 4  # and with the size of the leaf
LEAF_ROWS = 2  # a linear leaf's rows, for each of its coefficients and one more
LEAF_RIDGE = 0.001  # the ridge penalty of its fit
MISSING_BIAS = 4.0  # scales the squared bias of rows that lack a confounder

# Forests
SUBSAMPLE = 1000
FEATURE_TREES = 64
MOST_TREES = 256
FEATURE_PARTS = 4
RESIDUAL_TREES = 48
RESIDUAL_PARTS = 2
RESIDUAL_LEAF = 3

# Directions, and their prior weights
LINES = 0.45
CURVES = 0.13
STEPS = 0.11
WAVES = 0.03
PRODUCTS = 0.3
LEARNED = 0.05
JOINT = 0.35
PARTS = 0.15  # a slope's parts within and between clusters, together
PARTNER = 0.5
SIDES = 0.6
LEFT = 0.6
OWN_SCALE = 0.2
ZEROS = 0.1
SINGLY = 3  # a factor gives one part in so many to its levels singly
ALL_SHAPES_UP_TO = 4  # columns; a larger group has only its plain terms
PAIRED_UP_TO = 40  # columns; a larger group has no products among them

# The statistic
FLOOR = 0.7  # the least share of the model's variance that a score has
MODELLED = 0.8  # the share that is the model's, for censored times
QUASI = 0.5  # and for rates and proportions
DEGREES = 2.5  # degrees of freedom for each unit that carries a direction
EFFECT_VARIANCE = 9.0  # the prior variance of an effect, in squared standard errors
USUAL_DRAWS = 3999  # of the null
MOST_EXACT_DRAWS = 39_999  # an exact test draws all that the adjustment needs, up to this
LEAST_FREE = 0.01  # one less a row's leverage is at least this
LEAST_LEFT = 1e-5  # a direction of which a smaller share is left is not scored
LEAST_UNIT_FREE = 0.1  # LEAST_FREE for a cluster, and in a description
MOST_OVERLAP = 0.9  # the most that one unit is taken to carry of a direction

# The regression of blocks and of conditional muting
LASSO_ROWS = 10000
SCREENED = 60
SCREEN_PENALTY = 1.8
ROWS_A_STEP = 8
SPLINE_DEGREE = 3
SPLINE_TAIL = 0.1
CURVE_PIECES = 1.2
MOST_PIECES = 24
SURFACE_POWER = 0.72
MOST_CURVES = 8
MOST_SURFACES = 3
SPLINE_RIDGE = 0.01
SPLINE_F = 1.5
BOOSTS = 4
BOOST_TREES = 16
BOOST_LEAF = 5
BOOST_SLOPE = 1.5
BOOST_GAIN = 0.02
FOCUS = 3

# Descriptions
KNOTS = 2.5
TRIMMED = 0.01
NUDGE = 0.3
LOG_ODDS = 2.0
SPLINE_VARIANCE = 4.0
STEP_PENALTY = 10.0
WIDENING = 1.2
CHOSEN = 2.0
MISSED = 4.0
CLEAR = 3.0
TREND = 2.0
SIZEABLE = 0.2
FOLDS = 5  # of the cross-validation
FREE_VARIANCE = 1e6  # the prior variance of a free slope, in squared standard errors
FEW_UNITS = 1.4  # widens a spread that rests on a few stretches of time or space
LEAST_KNOTS = 3  # of a spline
SMOOTHINGS = (1e7, 56)  # the hinges' prior variances: from 1 up to this, in so many steps
COVERAGE = 0.95  # of intervals and bands
FEW_VALUES = 7  # up to so many, a curve has a point at each value
CURVE_QUANTILES = 31  # else it has so many at quantiles
CURVE_POINTS = 15  # and so many evenly spaced
LEAST_SHOWN = 3  # rows that a point of a curve must stand for, or that lie at or past each end
TOP_OUTPUTS = 4  # outputs among which a factor's top level is sought

# Stopping a permutation test
STOP_AFTER = 100
FIRST_PERMUTATIONS = 999
BATCH_DRAWS = 250
TAIL_DRAWS = 20

# Newton's method
NEWTON_STEPS = 30
LINK_TOLERANCE = 0.003
ESTIMATE_TOLERANCE = 1e-9
SEPARATED_VARIANCE = 0.001

# Families of response
MANY_ZEROS = 0.2
MAX_COUNT = 1e12
MIN_COUNT_SHARE = 0.5
LINK_PRIOR = 10.0
LINK_SHIFT = 0.5
DISPERSION_STEPS = 8  # of the iteration that estimates overdispersion
DRIFT_FLOOR = 0.01
DRIFT_CLIP = 3.0
MIN_WITHIN_RISK_SETS = 0.1
SMEARING_GRID = 100
BLEND_PARTS = 4

# Estimates
LARGE_STRATUM = 30
MAX_STRATA = 500
MANY_STRATA = 13
ROWS_PER_SLOPE = 2
EVENTS_PER_ROW = 1.5
MAX_SLOPES = 600
MAX_DESIGN_CELLS = 5e7
ALIASED_SHARE = 1e-10
MAX_LEVERAGE = 0.9
PRIOR_DEGREES = 3.0
OVERDISPERSED_CHI_SQUARE = 10.0
IMPUTATIONS = (5, 20)
BURN_IN = 40  # sweeps of the sampler before the first imputation
THINNING = 4  # and before each later one
IMPUTATION_RIDGE = 0.001  # added to each standardized term's sum of squares
IMPUTED_ROWS = 20000  # into which a table of counts has its incomplete rows parted
DONORS = 3  # on either side of a missing indicator's prediction
MIN_KNOWN = 0.15
ROWS_PER_IMPUTING_TERM = 1.5
MAX_COMPARED = 25
DRIFT_PVALUE = 0.01
COVARIANCE_DRAWS = 400
MIN_STANDARD_ERROR = 1e-7
MAX_RATIO = 10000
MAX_MARGIN = 1000
CURVED_CHI_SQUARE = 12.0
CURVED_SHARE = 0.15
MIDDLE = (0.4, 0.5, 0.6)  # a number is halved at a round value among these quantiles
MAX_SUBGROUPS = 8
SUBGROUP_SLOPES = 100
MIN_BETWEEN_SHARE = 0.001
BETWEEN_PVALUE = 0.05

# Interactions
SIDE_COLUMNS = 6  # columns on each side
SIDE_LEVELS = 12  # levels of each
LINE_BY_LINE = 0.3  # prior weight of the products of linear terms, singly
LINES_JOINTLY = 0.15  # and jointly
CURVE_BY_CURVE = 0.15  # the same for products of curves
CURVES_JOINTLY = 0.1  # and jointly
LINE_BY_CURVE = 0.15  # each side's first linear term times the other's curves
PAIRED_FINDINGS = 8  # `analyze` tests the pairs of so many findings
PAIRED_OTHERS = 2  # among which may be so many columns that are no findings
PAIRED_PVALUE = 0.2  # if their p-values are at most this
PAIRED_COLUMNS = 3  # each by its first few columns

# Long and wide tables
SCREEN_DRAWS = 999  # draws of the quick test
SCREEN_TERMS = 1000  # a group with more terms goes straight to the full test
SCREEN_LEVEL = 0.05  # the p-value that passes it, but for these limits:
SCREEN_PASSING = (100, 200)  # the fewest and the most useless columns that pass it
SCREEN_LEFT = 1e-3  # the least share of a term that is taken to be left
WIDE = 24  # columns past which `neighbours` applies
VERY_WIDE = 1000  # columns past which the response is fitted from CANDIDATES
LONG = 10_000  # rows past which `sample` applies
NEIGHBOURS = 10  # columns whose curves and products a feature's fit then has
CANDIDATES = 100  # columns from which the response is then fitted
MOST_TERMS = 100  # terms in any fit of a wide table

# Time and space
SEASONAL_COLUMNS = 30  # columns that are searched for seasons and patches
ROWS_A_LINE = 10  # in space, every linear term is fitted if each has so many rows
MOST_LINES = 60  # and they are no more than this
ROUGH_RANGES = (0.8, 12, 3.5)  # the shortest in spacings, the longest in spreads, their ratio
SMOOTH_RANGES = (1.3, 3, 2)  # the same for Gaussian decays
JOINT_DURATIONS = (1, 3, 3, 3)  # the same, and the most, for decays in time and space
JOINT_REACHES = (0.25, 1.5, 3, 4)  # and their ranges in space
SHARP_PEAKS = (20, 50)  # a period over the widths of its sharp peaks
SEASON_CYCLES = (4, 0.7)  # periods over which a season may drift
MOST_RANGES = 9  # ranges of each kind of decay
GRAIN_DIRECTIONS = 4  # directions of anisotropy that are tried
GRAIN_RATIO = 4.0  # and its ratio
SHORTEST_RIPPLE = 4  # in spacings
RIPPLE_RANGES = (2.5, 1.4)  # the longest wavelength, in spreads, and the ratio between two
RIPPLE_REACH = 1.6  # wavelengths over which ripples fade
FLAT_MAP = 0.01  # they need a third axis with under this share of the first's variance
BROAD_PEAK = 8  # a period over the width of its broad peak
SHAPED_PERIOD = 2.5  # spacings in a period that is more than a cosine
SEASON_REACHES = (0.3, 2.0)  # ranges over which a season varies in space
PATCH_RANGE = 1.5  # the range of patches that fade
PATCH_DIFFERENCES = (0.1, 0.4, 1.6)  # squared differences in the features that end one
LIKELIHOOD_ROWS = 256  # rows in each sample of a long table's likelihood
LIKELIHOOD_RUNS = 5  # samples that are runs of rows; one or two more are scattered
SECOND_SCATTERING = 16  # samples' worth of rows past which there are two
LIKELIHOOD_OUTPUTS = 24  # outputs that it reads
TEXTURE_GAIN = 4.0  # the log likelihood that anisotropy or strips must add
PATCH_GAIN = 8.0  # and patches, which a weak effect can pass for
MOST_PERIODS = 5  # seasons
DEPENDENT = 0.95  # residuals are dependent if their correlation with the whitened is less
LEAST_SEASON = 0.3  # the least share of the variance that a fixed season is given
SEARCHED_TOGETHER = 5  # features whose periodograms are averaged
SAME_PERIOD = 1e-4  # the relative difference within which two periods are one
SETTLED = 0.3  # the gain in log likelihood at which its search stops
ROUGHLY_SETTLED = 2.0  # the same for a first fit
PATCH_NEIGHBOURS = 16  # rows over which features are averaged, to show patches
PATCH_TOLERANCE = 2.5  # times the usual difference between the nearest rows
STRETCHES = 12  # stretches of time or space that count as independent
SPACING_POINTS = 2000  # points from which the usual spacing is found
ONE_BLOCK = 512  # rows up to which whitening is exact
BLOCK_ROWS = 48  # rows in each block, past that
BLOCK_NEIGHBOURS = 64  # earlier rows that a block is whitened by
BLOCK_CYCLES = 2  # periods that it also looks back
BLOCK_MOST = 320  # rows that it reads in all

# The search for seasons
SLOTS_A_STEP = 4  # slots of the periodogram's grid in one spacing
LEAST_TIMES = 16  # distinct times that a search needs
CLEAR_WAVE = 4.0  # how far a peak must pass the highest that chance gives
LONE_WAVE = 8.0  # the same, against the frequencies near it
CLEAR_LAG = 3.8  # standard errors that the best of many autocorrelations must pass
LAG_HARMONICS = 2  # a lag comes before a peak if it is more than so many such peaks give
MOST_HARMONICS = 12  # the highest harmonic that a peak may be
HARMONIC_PENALTY = 1.0  # in log likelihood
PADDING = 4  # doublings of the periodogram's length
PERIODOGRAMS = 8  # outputs that are searched
LEAST_CYCLES = 3  # times that a lag must fit into the series
FREQUENCIES = 41  # tried around each peak
LAG_WINDOW = 3  # slots over which a lag is summed
LEAST_PAIRS = 10  # pairs that a lag is taken to have
NEARLY_BEST = 0.7  # the first lag with this share of the best score is the period
BACKGROUND = 21  # frequencies whose median is the usual power

# Groups and findings
LEAST_SIMILAR = 0.3  # the least similarity of a group
INSEPARABLE = 0.98  # columns this alike are one group, with none inside it
DISTINCT = 0.03  # a group is passed over if the next larger is as tight, to within this
LARGEST_GROUP = 30  # columns
PARTIAL_DEGREES = 5  # degrees of freedom that partial correlations need
PARTIAL_PENALTY = 4  # and those that they are charged
EXPECTED_OVERLAP = 3  # rows that dummies would share by chance, if they are to be one set
LARGEST_PART = 1000  # columns that are clustered at once; more are first cut into parts
PART_NEIGHBOURS = 3  # a column's nearest few hold a part together
PART_SIMILAR = 0.5  # if they have this correlation
PART_CHANCE = 1.2  # and so many times what chance gives
PART_STEP = 0.05  # it is raised by this while a part is too large
GROUP_WEIGHT = 0.3  # a group's share of the error rate, against a column's
CLOSE = 3.0  # Monte Carlo standard errors from its threshold, within which a null is drawn again
CLOSE_CALLS = 6  # for so many hypotheses at most
CLOSE_REACHING = 600  # so that about so many draws reach the statistic
CLOSE_DRAWS = 60_000  # with at most so many draws
UNDECIDED = 0.01  # a regression's p-value must be under this, and pass Benjamini-Hochberg
LEAST_SLOPE = 0.1  # of a column that is said to predict an undecided one
ALIKE = 0.7  # the similarity from which stand-ins get a joint effect

# The notice of dependence
NOTICE_ROWS = 20  # rows that any notice needs
RUN_ROWS = 300  # of a long table, runs of so many neighbouring rows are looked at
RUNS = 5  # so many runs
MOST_TIMES = 3  # columns that are tried as time
MOST_MAPS = 2  # pairs that are tried as coordinates
ALONG_A_LINE = 0.95  # a pair with such a rank correlation are sizes, and span no map
NEAREST_ROWS = (4, 16)  # neighbours on a map
MOST_LAG = 30  # in a series
ROWS_A_LAG = 4  # rows for each lag that is tried
CLEAR_NEIGHBOURS = 2.8  # standard errors, for the nearest rows
LEAST_CORRELATION = 0.03  # that is reported
SURE_COLUMN = 25.0  # the chi-square from which a column's curves and products are fitted
OUTLIER = 3  # standard deviations at which residuals are clipped
ROWS_A_BATCH = 40  # the mean run of one value of the response, from which the file is sorted by it
RISES_A_FALL = 10  # of a response by which the rows are sorted
ROWS_A_RUN = 5  # rows for each run or value of a column that sorts or bins them
KEY_KNOTS = 12  # the most in the spline of a sort key
ROWS_A_KNOT = 25  # rows for each
ROWS_A_KEY_TERM = 4  # rows for each term of all the sort keys

# Other cautions
SUSPECTS = 10  # leading columns that may be the response in disguise
SUSPECT_PVALUE = 0.01  # if their p-values alone are under this
LEAST_UNEXPLAINED = 0.03  # such a column leaves less of the variance
LEAST_MARKED = 10  # or marks a range of the response, of so many rows
WILD = 0.5  # the share of the variance past which one value is pointed out
FEW_ROWS = 50  # or clusters
RARE_CLASS = 10  # rows
FEW_EVENTS = 30  # events
UNEVEN_WEIGHTS = 10  # rows over their effective number
EFFORT_RATIO = 1.5  # between the upper and lower halves of an effort
LEAST_ELASTICITY = 0.6  # of a count that grows in step with it
MOST_ELASTICITY = 1.4  # the same
COUNT_COLUMNS = 10  # columns of counts, in a table of reads or catches
COUNT_SHARE = 0.8  # and their share of all
COLUMNS_A_TOP = 3  # with more for each distinct maximum, they are a questionnaire
EVEN_TOTALS = 4  # the mean of totals that hardly vary, over their spread
CLEAR_TOTALS = 3.3  # standard errors by which they go with the response
LEAST_GROUPS = 8  # values of a column that may be a second grouping
ROWS_A_GROUP = 4  # and rows for each
TREND_TERMS = 4  # of the polynomial that is first taken out
GROUPING_PVALUE = 1e-3  # of its F test
