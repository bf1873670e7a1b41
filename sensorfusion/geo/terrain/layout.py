"""What the compiled kernels and the code that feeds them agree on."""

# Columns of the block table. One row is one block of a DEM, finest DEM first.
HEIGHTS_AT = 0  # where its nodes start in the height store; -1 until it is read
PEAKS_AT = 1  # where its max-height pyramid starts
COLUMNS = 2  # in cells; there is one more node each way
ROWS = 3
REACH = 4  # distance from its centre to its farthest corner, in Earth radii
IS_LAT_LON = 5
CENTRE_LAT = 6
CENTRE_LON = 7
UP = 8  # three unit vectors at its centre, in ECEF
EAST = 11
NORTH = 14
COLUMN_TERMS = 17  # cubics from a place to a fractional column and row
ROW_TERMS = 27
LEVELS_AT = 37  # where each level starts within the pyramid
LEVELS = 10  # the top one spans a whole block
TABLE_WIDTH = LEVELS_AT + LEVELS + 1
BLOCK_CELLS = 1 << LEVELS

# What became of a ray. A value of 0 or more asks for that row's block to be read first.
HIT = -1
MISSED = -2
BURIED = -3  # it was already underground when it came out of a void

LOWEST_GROUND_M = -1000.0
HIGHEST_GROUND_M = 9100.0
