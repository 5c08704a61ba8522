"""Every constant of the two methods. They are the same on every back end.

The adaptive method's were tuned on cases that the benchmark does not use, and docs/performance.md
lists them.
"""

# The paper's method
#: The paper runs this fixed number of iterations, with no stopping rule.
PAPER_ITERATIONS = 3000
#: The paper's least β, the scale of the beam-on columns, is the soft points over this.
PAPER_POINTS_PER_BETA = 2000
#: ρ at the lowest beam-on weight, times the largest u. The paper's own ρ belongs to its weights.
PAPER_RHO = 8.0
#: w₀ of Equation 9, relative to the weights' scale.
LOWEST_W = 0.0005
#: The estimated gap under which a plan of the paper's method counts as converged.
PAPER_TOLERANCE = 0.02

# Scaling
ROW_NORM = 3.0
#: The entries of the beam-on columns, relative to the mean norm of a row of Φ.
LANE_NORM = 0.4
#: A column of a working set is scaled by its u, relative to the largest, to this power.
COLUMN_POWER = 0.4
#: A hard column's u is infinite, so it has this scale in place of that.
HARD_COLUMN_SCALE = 2.0
#: It is also scaled by how many members have it within about NEAR of its threshold.
NEAR = 0.004
#: That share counts to this power, so that the columns in play take longer steps.
NEARNESS_POWER = 0.3
#: A row of a working set is scaled by its mean use plus this, so an idle one can still start.
IDLE_ROW = 0.1
#: That sum counts to this power, so that the rows in use take longer steps.
ROW_POWER = 0.5

# Step size
#: A cold start's first ρ, in the units of PAPER_RHO. It is large, since t has far to go.
COLD_RHO = 1.4
#: A warm start's first ρ is small, so that its t is not thrown away.
WARM_RHO = 0.15
#: The first ρ follows the beam-on weight to this power, in place of Equation 9's.
RHO_W_POWER = 0.3
#: After an epoch, ρ goes this part of the way to balancing how far both sides moved.
RHO_ADAPTATION = 0.3

# Iterations
#: A cold start's epochs on the full problem, before there is anything to choose a working set by.
COLD_EPOCHS = (10, 20, 40)
#: A rough solve's epochs. Its prices only have to point the isocentres the right way.
ROUGH_EPOCHS = (15, 25)
#: A warm start's x is put on a bound where its column is further than this from its threshold.
SETTLED = 0.015
#: The iterations between two restarts on a working set, before any lengthening.
EPOCH = 12
#: After up to this many epochs, the full problem is read and a new working set is chosen.
EPOCHS_A_ROUND = 4
#: A round goes a little past the tolerance, since the full problem is never quite as well solved.
ROUND_TOLERANCE = 0.85
#: A member that needs more than this is handed back as not converged.
MOST_ITERATIONS = 20_000

# Working sets
#: Columns within this of their threshold are kept.
MARGIN = 0.003
#: Unused rows to keep, relative to those that a member uses.
SPARE_ROWS = 0.08
#: Each round widens both, and lengthens its epochs, by this.
#: A stubborn batch thus ends on the full problem.
GROWTH = 1.3
#: A round that leaves more than this of a member's gap has stalled, and the next keeps its set.
STALLED = 0.6
