"""Sizes beyond which work is refused at once, and the default seed."""

MAX_TERMS = 100
MAX_SUMMARY_FIELDS = 30
MAX_PERMUTATIONS = 99_999
MAX_REPLICATIONS = 10_000
MAX_ITERATIONS = 1_000
MAX_COMPONENTS = 50
MAX_SMOOTH_TERMS = 40
MAX_DETAIL = 1_500
MAX_SMOOTH_FUNCTIONS = 3_000
MAX_PRODUCT_BYTES = 8 * 2**30
MAX_NEIGHBOUR_LINKS = 100_000_000
MAX_SAMPLE_POINTS = 10_000_000
# Routing tools write the largest number that they have for a pair that is out of reach.
OUT_OF_REACH = 1e30
MAX_SEED = 2**31 - 1
DEFAULT_SEED = 12345
