"""Every number that a decoder depends on. A released one never changes.

docs/wire-format.md says how each is used, and a test shows that changing any breaks a test vector.
Numbers that only tune Alice, or only Bob's standard errors, stay beside their code. Caps on what a
message may claim are in `protocol.limits`.
"""

# The frame and the header.
VERSION = 1
VERSION_BITS = 3
SALT_BITS = 2
CRC_START = 0xFFFF
WIDTH_EXPONENT_BITS = 5
# A prime, so that counts which differ by whole batches of 2^j or 10^j rows are told apart.
ROW_MODULUS = 65521
ROW_RESIDUE_BITS = 16
FINGERPRINT_BITS = 24
# Brief times. The units are in microseconds, up to a day. The low bits count days until 2149.
TIME_UNITS = (1, 1000, 1_000_000, 60_000_000, 3_600_000_000, 86_400_000_000)
TIME_UNIT_BITS = 3
WINDOW_INDEX_BITS = 16
# A round number is its digits and then at most this many zeros.
MOST_ROUND_ZEROS = 18
# An Elias delta code gives its number of digits in at most this many digits.
DELTA_LENGTH_DIGITS = 7

# The lean frame. One of up to LEAN_SHORT_FRAME_BYTES has a check of one byte, and others of two.
LEAN_NUMBER_BITS = 4
LEAN_SHORT_FRAME_BYTES = 64
# A body's code of this many ones is followed by the number of any other kind.
LEAN_OTHER_KIND = 4
# Its hash: the increment, and the multipliers and shifts of the last step of MurmurHash3.
LEAN_GOLDEN_RATIO = 0x9E3779B9
LEAN_FIRST_MULTIPLIER = 0x85EBCA6B
LEAN_SECOND_MULTIPLIER = 0xC2B2AE35
LEAN_OUTER_SHIFT = 16
LEAN_INNER_SHIFT = 13
# Its means and spreads: their binary digits below the point, and those of their dither.
LEAST_LEAN_SCALE_DIGITS = 3
MOST_LEAN_SCALE_DIGITS = 24
LEAN_DITHER_BITS = 16

# Shared randomness: SplitMix64's increment, multipliers and shifts.
STREAM_PREFIX = "corrwire/1"
GOLDEN_RATIO = 0x9E3779B97F4A7C15
FIRST_MULTIPLIER = 0xBF58476D1CE4E5B9
SECOND_MULTIPLIER = 0x94D049BB133111EB
FIRST_SHIFT = 30
SECOND_SHIFT = 27
LAST_SHIFT = 31

# The fold's width.
LEAST_WIDTH = 1 << 12
MOST_WIDTH = 1 << 22
MOST_BUCKETS = 1 << 24
BUCKETS_PER_BIT = 45
# An index scheme's message may end short of its budget, so its size cannot set the width.
INDEX_SCHEME_WIDTH = 1 << 18
# The seed picks the prime for keys from the top 2 / 32 of the width.
PRIME_SPREAD = 32
# A longer rotation transforms only as many coordinates as make a quick length.
ANY_LENGTH_IS_QUICK = 2048
# Bob corrects a cosine for how long his kept coordinates are, as a ratio of at least this.
LEAST_STRETCH = 1e-3

# A filter's frequency is digits times a power of a base. Each form has its base, and the second
# form is the reciprocal, so these can spell 43, 1 / 36 and 2^12.
FREQUENCY_BASES = (10, 10, 2)
RECIPROCAL_FORM = 2
MOST_FREQUENCY_EXPONENT = 63
FREQUENCY_DIGIT_BITS = 64
# What a filter leaves of a column is rounding error if it is within so many of its last places.
FILTER_ROUNDING_PLACES = 4

# Whitening. A hop, half a segment, is the longest power of two that a column holds so many of.
HOPS_IN_COLUMN = 64
LEAST_HOP = 4

# The means and spreads of `--fit`: how many binary digits they have below the point.
LEAST_SCALE_DIGITS = 9
SCALE_DIGITS_BITS = 4
# A double's spread is within 2^±1100, and its mean is within 2^100 spreads of zero.
MOST_SPREAD_OCTAVES = 1100
MOST_MEAN_OCTAVES = 100

# The column summary. An excess's root mean square is a logarithm, in steps of 1/128 from e^-16.
EXCESS_BITS = 12
EXCESS_STEP = 1 / 128
LEAST_EXCESS = -16.0

# Gains.
GAIN_RANGES = (0.125, 0.5, 2.0, 8.0)
GAIN_RANGE_BITS = 2
GAIN_BASE_BITS = 4
# A gain takes one more bit for every so many binary digits of its vector's allotment.
DIGITS_PER_GAIN_BIT = 2
USUAL_LOSS = 0.06
FINEST_RATE = 32
LEAST_INDEXED_GAIN_BITS = 6
INDEXED_GAIN_WIDTH_BITS = 4

# The joint matrix.
LEAST_ENTRY_BITS = 2
ENTRY_WIDTH_BITS = 4
MATRIX_STEP_BITS = 7
LARGEST_STEP_EXPONENT = 4
STEPS_PER_OCTAVE = 4
CROSS_BITS = 5
LEFT_OUT_BITS = 6
# The overlap of two probes is sent within this many of its own standard deviations.
CROSS_RANGE = 4.0

# Variances that enter the estimate over gaps.
# The probes' overlaps are inverted with eigenvalues of at least this size.
LEAST_OVERLAP_EIGENVALUE = 0.05
# An unexplained share u is estimated with variance 4 u w. Using u + 4 w in its place widens the
# interval about as Student's t would.
UNCERTAIN_SHARE = 4.0
# A gap probe is measured against three of Bob's vectors, and each seems to explain some by chance.
EXPLAINED_BY_CHANCE = 3
# A message that does not cover gaps is simply rescaled if at most one row in so many differs.
ROWS_PER_UNSHARED_ROW = 20

# The flat code's allocation.
LEAST_STATE_BITS = 11
STATE_FIELD_BITS = 3
RATE_BITS = 7
RATE_UNITS = 16
SHARE_BITS = 5
LEAST_ALLOTMENT = 16
LEAST_KEPT = 64
# Gap vectors carry a small part of the error, so they take a trellis four times quicker.
GAP_STATE_BITS_FEWER = 2

# The trellis.
LEAST_STEP_BITS = 2
MOST_STEP_BITS = 6
# Steps of fewer bits than this start with as many more, to get clear of the zero state.
LEAD_BITS = 4
MOST_ROUNDING_BITS = 32
# More coordinates than this for each bit would cost time and gain under 1%.
COORDINATES_PER_BIT = 96
# Codebook rows this long are better all of one length. Shorter ones need their lengths to vary.
NORMALISED_FROM = 8
WORDS_PER_STATE = 256
# The codebook's entries are so many evenly spaced quantiles of the normal law.
CODEBOOK_QUANTILES = 1 << 16

# Bands.
RUN_DIGITS_MODULUS = 2
HOLE_SPACING = 2
BAND_LEVEL_MODULUS = 2
BAND_SHARE_MODULUS = 8
FINENESS_CHANGE_MODULUS = 4
FIRST_FINENESS = 16
FINENESS_PER_OCTAVE = 2
MOST_BAND_OCTAVES = 40
MOST_BLOCK_DOUBLINGS = 62
# A band's length takes a bit more for each bit of a coefficient. A band counts as at least so many.
LEAST_COEFFICIENTS_FOR_RATE = 4
BAND_GAIN_BITS_FEWER = 1
BAND_LENGTH_BITS_FEWER = 3
BAND_BUCKETS_PER_BIT = 32
# The last gain reaches this many of its own standard deviations.
LAST_GAIN_BITS = 6
LAST_GAIN_RANGE = 5.0
# Each other joint component widens that range by this share of the noisiest band's noise.
LAST_GAIN_JOINT_SHARE = 0.25

# The exact body. A column's levels span fewer than 2^32 steps of its grid.
EXACT_LEVEL_BITS = 32
# A grid's origin and step are whole numbers that a double holds, times a power of its base.
EXACT_UNIT_BITS = 53
MOST_EXACT_EXPONENT = 250
# A Golomb quotient is in unary up to this, and goes on in the gamma code.
EXACT_MOST_ZEROS = 6
VARINT_DIGIT_BITS = 7

# The small body's randomness.
SMALL_HASH_START = 2
SMALL_DITHER_BITS = 16
# A window of more rows than this may be folded, into the means of blocks and into buckets.
SMALL_MOST_UNFOLDED = 960
SMALL_BLOCKS = 192
SMALL_BUCKETS = 768
# A column with fewer bits than this has no fields. One with gaps needs a few more.
SMALL_LEAST_ALLOTMENT = 12
SMALL_LEAST_GAP_BITS = 5
SMALL_BITS_PER_HEAD_VALUE = 2
SMALL_LEAST_BITS_FOR_PEAKS = 40
# Gaps have a fingerprint if at least one row in so many is unlisted.
SMALL_ROWS_PER_UNFINGERPRINTED = 128
SMALL_FINGERPRINT_BITS = 6
# The code for rounded values. Its running mean is in sixteenths.
SMALL_FIRST_HEAD_MEAN = 32
SMALL_FIRST_PEAK_MEAN = 161
SMALL_MEAN_KEPT = 10
SMALL_MEAN_PER_MODULUS = 18
SMALL_UNARY_QUOTIENTS = 3
# The tree code. A segment's signs depend on the path's bits up to this many beyond its own.
SMALL_LEAD_BITS = 3
SMALL_LEAST_PATH = 8
SMALL_LEAST_MIXED = 32
SMALL_MIXING_ROUNDS = 3
# The share of an ideal code's bits that a search reaches, and what it loses at one bit a value.
SMALL_PATH_EFFICIENCY = 0.92
SMALL_LOSS_AT_FULL_RATE = 0.2
# The tail's scale takes as many bits as a column's allotment has digits, less a few.
SMALL_SCALE_DIGITS_FEWER = 3
SMALL_LEAST_SCALE_BITS = 4
SMALL_MOST_SCALE_BITS = 8
# The largest scale is about the unit times sinh of the range, in steps of the rounding.
SMALL_SCALE_UNIT = 0.3
SMALL_SCALE_RANGE = 4.0
# The gain's unit is the sum of what it may have to mend, as relative deviations.
SMALL_GAIN_RANGE = 2.3
SMALL_LUCK_OF_ONE_BIT = 1.5
SMALL_LEAST_LUCK = 0.012
SMALL_FOLD_LUCK = 0.025
SMALL_ROUNDING_LUCK = 0.05
SMALL_LEAST_GAIN_UNIT = 0.0002

# The paper's schemes.
INDEX_BITS_MODULUS = 8
MAX_INDEX_BITS = 1000
# Below this, a one-sided threshold is not positive.
LEAST_ONE_SIDED_INDEX_BITS = 3
# ln 2 / e in units of 2^-32. A wait of entropy k has p close to e / 2^k, and median ln 2 / p.
MEDIAN_PER_WORD = 1_095_193_457
MISFIT_BITS = 5
# The worst misfit is this many half octaves above a relative error of 1.
WORST_MISFIT_HALF_OCTAVES = 3
FACTOR_ROWS_BITS = 5
MOST_FACTOR_PRECISION = 24
MOST_FACTOR_HEADROOM = 16
# The bound on a stopping set's weak coordinates is sent in hundredths.
WEAK_BOUND_BITS = 9
WEAK_BOUND_UNITS = 100
MOST_SET_VALUE_BITS = 24
MOST_QUANTIZED_VALUE_BITS = 48
MOST_QUANTIZED_EXCESS = 1024
# A quantized value's cells end where the tail is 2^-(value bits + this) of the threshold's.
TAIL_BITS_BEYOND = 2
# The digits of a real number that scales an estimate, of a threshold, and of a variance.
FINE_DIGITS = 16
THRESHOLD_DIGITS = 20
COARSE_DIGITS = 7
# Squares and quotients of two real numbers within 2^±250 stay finite.
MOST_REAL_EXPONENT = 250
