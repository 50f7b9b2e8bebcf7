"""The fitted and tuned numbers of mesh adaptation, error estimates, continuation and runs in time.

Each group says where its numbers come from:

- "Fitted" or "measured" names the cases that were used.
- "By trial" means set by trial on the validation suite's cases. No fit was recorded.
- "A safety choice" is a margin or a limit that was chosen, and not fitted to anything.

After changing a number that enters an error bar, run `python -m benchmarks.error_bars`.
A dictionary is indexed by the dimension. `solvers/` cannot import this module, so the step
controls there are named at the top of their own files.
"""

from typing import NamedTuple


class StepWeights(NamedTuple):
    """What a value's last step from order to order, and the step before it, add to its bar."""

    last: float
    before: float


# --- The error indicator (indicators.py, refinement.py). By trial.

# A velocity component is judged against this times the geometric mean of its own peak and the
# fastest component's. Its own peak counts as no less than the fastest over SLOWEST_COMPONENT.
SPEED_SCALE, SLOWEST_COMPONENT = 2, 10
# Within this many gaps of a temperature jump, the indicator fades as this power of the distance.
JUMP_REACH, JUMP_POWER = 0.3, 1.5
# The weight of a wall temperature's misfit where it meets another fixed wall.
CORNER_MISFIT_WEIGHT = 8
# Part of the indicator of the layers round a corner is its own, which no finer base would remove.
LAYER_INDICATOR_WEIGHT = 0.5
# An unstructured mesh is judged by the mean of this many of its worst cells, over the divisor.
WORST_CELLS, WORST_CELLS_DIVISOR = 4, 2

# --- The next mesh (refinement.py). By trial.

# A cell is split if its indicator is this many times the target. If more than the share are, a
# drawing is meshed afresh.
MARK_ABOVE, REMESH_SHARE = 2, 0.5
# The least and the greatest factor on the density of a lattice's cells, in one adaptation.
MOST_THINNING, MOST_THICKENING = 0.7, 2.5
# The fewest cells along an axis of a lattice, and round an annulus.
FEWEST_CELLS, FEWEST_CELLS_ROUND = {2: 5, 3: 4}, 12

# --- Cells for narrow features of the given data (data_mesh.py). Safety choices.

# A cell spans at most this many of a feature's sizes, which is about three widths of a Gaussian.
# Away from the feature it may grow by this multiple of its distance.
FEATURE_SIZES_PER_CELL, FEATURE_GROWTH = 7.0, 3.0
# The cells that may be added, and the smallest cell as a share of the gap.
FEATURE_MOST_CELLS, FEATURE_SMALLEST_CELL = {2: 1500, 3: 2500}, 1e-6
# A feature gets cells if it is stronger than the tolerance over this.
FEATURE_MARGIN = 10

# --- Cost (cost.py). By trial. They affect time and memory, and not what a bar covers.

# In 3-D the iterative solver takes over beyond this many unknowns for each order, since
# condensation removes more at high order; or where the factors would need these bytes.
ITERATIVE_FROM, MOST_DIRECT_BYTES = 20_000, 6e9
# The same on a lattice, for a matrix that serves only a few Newton steps.
ITERATIVE_FROM_IF_FEW_SOLVES = 30_000
# The same on a lattice with thin cells on its walls, whose every step needs a new matrix. A rough
# lattice is its coarse level, if that has at most this share of the cells.
ITERATIVE_FROM_WITH_WALL_CELLS, ROUGH_SHARE = 15_000, 0.6
# Multigrid makes the Newton steps of a 3-D lattice: below this Ra, times Pr² if that is less than
# 1; up to this length in gaps; and from so many unknowns on.
MILD_BELOW_RA, MILD_LONGEST, MILD_FROM = 2.5e6, 2, 6000
# Below this Ra, likewise, its smoother is a diagonal one.
DIAGONAL_BELOW_RA = 4e5
# In Darcy flow, whose factors are smaller, the iterative solver takes over beyond this many
# unknowns for each order.
ITERATIVE_FROM_IN_DARCY = 75_000
# Factors take over for a search for eigenvalues if this times their memory is free.
MEMORY_MARGIN = 1.3
# A solve with more unknowns than this takes seconds.
COSTLY_UNKNOWNS = {2: 60_000, 3: 25_000}
# A run ends at about this many unknowns for each boundary layer that fits across the gap, or in
# 3-D for the square of their number.
UNKNOWNS_PER_LAYER = {2: 300, 3: 200}
# The iterative solver's coarse grid has one cell to this many nodes along each axis.
NODES_PER_COARSE_CELL = 5
# A coarse level with more unknowns than this is itself solved by multigrid.
COARSEST_UNKNOWNS = 30_000
# Bytes of the smoother, for each entry of a condensed cell matrix and for each unknown.
SMOOTHER_BYTES, KRYLOV_BYTES = 7, 1500
# Bytes of the block smoother, for each entry of a whole cell matrix.
BLOCK_BYTES = 3.4
# Bytes of a coarse level on the vertices, for each of them.
VERTEX_BYTES = 15_000
# Bytes of the factors, over the growth law of nested dissection. In 3-D, this and the next two are
# fitted on cubes, slabs and rods at orders 2 to 4. They give 0.8 to 1.4 of the peak memory.
FACTOR_BYTES = {2: 35, 3: 210}
# The vertices, edges and faces of a separator, for each of its vertices.
SEPARATOR = {"hexahedron": (1, 2, 1), "tetrahedron": (1, 2, 2)}
# A thin shape's thickness in cells is this times its cells over its facets on walls.
THICKNESS = {"hexahedron": 6, "tetrahedron": 3}
# A period doubles the first separator across it, and multiplies the factors by this.
PERIOD_FILL = 1.25

# --- Pseudo-transient continuation (pseudo_transient.py). By trial.

# The longest time that is followed, in diffusion times.
PSEUDO_HORIZON = 100
PSEUDO_STEP_TOLERANCE, PSEUDO_MOST_STEPS = 3e-3, 200
# Newton's method is tried once in this many steps.
PSEUDO_NEWTON_EVERY = 4
# Its answer is taken within this relative distance; from the late step on, within the larger one.
PSEUDO_NEAR, PSEUDO_LATE_STEP, PSEUDO_LATE_NEAR = 0.1, 80, 0.4
# Early on, that answer must also keep this share of the speed.
PSEUDO_SPEED_KEPT = 0.5

# --- The search for onset (studies/stability/limit_search.py). Safety choices.

# The largest factor in Ra between two states that are checked.
ONSET_STEP = 1.6
# The share of a singular Ra at which the growth rate is still clearly below zero.
ONSET_JUST_BELOW = 0.999
# Instabilities are finer than the flows that bear them, so the indicator's limit and the error
# allowed at corners are divided by these.
ONSET_INDICATOR_MARGIN, ONSET_CORNER_MARGIN = 3, 3
# The root is found to the tolerance over the first. The bar includes the tolerance over the second.
ONSET_ROOT_MARGIN, ONSET_BAR_MARGIN = 100, 50
# Beyond this order the mesh is refined, so as to divide the indicator by the factor.
ONSET_HIGHEST_ORDER, ONSET_REFINEMENT = {2: 8, 3: 5}, 20

# --- The passes of a run in time (studies/transient/transient.py). By trial.

MOST_PASSES, MOST_REGRIDS = 6, 6
# The indicator's target at the reference tolerance. It goes as this power of the tolerance, and
# is multiplied by the factor for the dimension.
PASS_TARGET, PASS_REFERENCE_TOLERANCE, PASS_TARGET_POWER = 3e-3, 1e-3, 0.35
PASS_TARGET_FACTOR = {2: 1, 3: 3}
# The first pass starts again at this many times the target, on a grid for the target over the
# margin.
REGRID_ABOVE, REGRID_MARGIN = 3, 1.5
# It first goes on to this many times the time reached, or to the second many times that indicator.
LOOK_AHEAD, LOOK_AHEAD_UP_TO = 3, 12
# The loosest tolerance of the first pass's steps, and what each later pass divides it by.
FIRST_STEP_TOLERANCE, STEP_TIGHTENING = 3e-3, 8
# For explicit steps, whose error follows their tolerance more closely, to this power.
EXPLICIT_POWER = 2 / 3
# After this many passes, one that leaves more than this share of the error ends the run.
STALLED_AFTER, STALLED_SHARE = 3, 0.7
PASS_HIGHEST_ORDER_3D, PASS_HIGHEST_ORDER_LATTICE, PASS_HIGHEST_ORDER_UNSTRUCTURED = 5, 7, 5
# A 3-D lattice starts at order 4 if that gives fewer unknowns than this.
PASS_HIGH_ORDER_UNKNOWNS = 30_000
# At this many times the tolerance the mesh is refined, so as to divide the indicator by the factor.
PASS_REFINE_ABOVE, PASS_REFINEMENT = 20, 6
# Cells are drawn to a front of latent heat whose place costs more than the first share of the
# tolerance, until it costs the second, by at most this factor in a pass. By trial on Stefan's slab.
FRONT_REFINE_ABOVE, FRONT_AIM, FRONT_THICKENING = 0.3, 0.1, 8.0

# --- The steps of one pass (studies/transient/time_integration.py). Safety choices.

# The start-up lasts this share of the shortest time scale, and at most the second share of the
# step that the given data allow. The first step is this many start-ups long.
LEAD_SHARE, LEAD_SHARE_OF_FORCED, FIRST_STEP_IN_LEADS = 1e-6, 1e-5, 300
# The fewest steps in a run, and in its averaging window.
FEWEST_STEPS, FEWEST_AVERAGED_STEPS = 8, 24
# The history has a row for so many explicit steps: usually, and where it is averaged or followed.
STEPS_PER_ROW, STEPS_PER_CLOSE_ROW = 24, 4
# Explicit steps are at most those of the pass before over this, which about halves their error.
PACE_TIGHTENING = 1.24
# The indicator has its full weight after the run over the first, or after the second in
# diffusion times, or after the third in turnover times.
EARLY_PART, EARLY_DIFFUSION_TIMES, EARLY_BUOYANT_TIMES = 4, 0.01, 12
# A pass breaks down if a scalar leaves its possible range by this share of it. Where that range
# comes from sampling an expression, it is widened by the second share.
MOST_OVERSHOOT, SAMPLED_RANGE_MARGIN = 0.5, 0.01
# A cell overshoots a step in temperature by less than this many times its highest modes.
OVERSHOOT = 6

# --- Error bars in time (studies/transient/time_error.py). By trial.

# The share of the steps' tolerance that every bar includes.
STEP_ERROR_SHARE = 0.3
# Shares of the run. From the first on, it is late: a flow is tested for having settled, and a
# frame can serve as the second time at which passes are compared. With no such frame, the second
# share is that time. From the third on, a value's past counts toward its size.
LATE, SECOND_COMPARISON, RECENT = 0.8, 0.95, 0.75
# A flow has settled if it varies by less than this share late in the run.
SETTLED_VARIATION = 0.01
# The steps to one period of a growing mode, and the factor by which a step may be longer.
STEPS_PER_PERIOD, STEPS_PER_PERIOD_SLACK = 8, 1.5
# With less kinetic energy than this, in units of diffusion across the gap, a flow carries nothing.
CALM_ENERGY = 1e-4
# Closed walls conserve a scalar, which gives a growth rate of zero. Rounding may make that
# positive, but keeps it far below this share of the flow's fastest rate.
NEUTRAL_GROWTH = 1e-6
# A spread counts as no less than this share of the prescribed one, and an amplitude as no less
# than its quantity over the divisor.
LEAST_OF_PRESCRIBED, AMPLITUDE_DIVISOR = 1e-2, 10
# Two passes have parted if they differ by this many times the tolerance.
PARTED_ABOVE = 10
# A history is random if they differ by this share of a quantity's amplitude.
RANDOM_ABOVE = 0.1
# A defect in a balance is relative to what moved, taken as at least the first share of what the
# domain can hold. Bars include it the second many times, and from the third on it is warned of.
LEAST_MOVED, DEFECT_MARGIN, DEFECT_WARNED = 0.05, 2.0, 1e-3

# --- Continuation from conduction to the target Ra (continuation.py). By trial.

# The indicator at which the grid is renewed, and its factor for the dimension. The new grid aims
# at that limit over the margin.
RENEW_ABOVE, RENEW_FACTOR, RENEW_MARGIN = 4e-3, {2: 1, 3: 6}, 3
# A failed step is blamed on a grid whose indicator exceeds RENEW_ABOVE over the first. The limit
# is then divided by the second.
SUSPECT_GRID_MARGIN, RENEW_TIGHTENING = 8, 1.5
# The order. On an unstructured mesh it is lowered until there are at most these unknowns.
CONTINUATION_ORDER, CONTINUATION_UNKNOWNS = {2: 4, 3: 3}, {2: 12_000, 3: 10_000}
CONTINUATION_MOST_STEPS = 400
# A step's factor in Ra: usually; at or below LOW_PRANDTL; where each step is checked; and after
# leaving rest, a guess or the end of a branch.
RA_STEP, RA_STEP_LOW_PRANDTL, RA_STEP_CHECKED, RA_STEP_NEW_BRANCH = 8.0, 4.0, 2.0, 1.5
LOW_PRANDTL = 0.2
# The longest checked step, away from an onset, in a fluid with openings.
RA_STEP_OPEN = 4.0
# The Péclet number of the first flow, usually and in a top-heavy fluid. Newton's method starts
# from this share of the linear response.
FIRST_PECLET, FIRST_PECLET_TOP_HEAVY, FIRST_RESPONSE_SHARE = 25.0, 3.0, 0.7
# Most layers overturn at about this many times the least Ra at which any could. A fluid
# is stirred if it has the second as its Péclet number by then.
USUAL_ONSET, STIRRED_PECLET = 3.5, 0.1
# A layer that is stirred less than this at its onset may overturn either way. It is about that of a
# square of air that is tilted by 17°. Only a hint rests on it.
EITHER_WAY_PECLET = 3.0
# A fluid beside an opening or under a free surface is at rest below this Péclet number.
STILL_PECLET = 1e-4
# The Biot number on the gap with which an opening conducts, to start a fluid that rests under it.
PRIMING_BIOT = 10.0
# Factors in Ra: how far arclength is used past onset and past a failed step, and how far beyond
# the end of a branch another pattern is sought.
ARC_PAST_ONSET, ARC_PAST_FAILURE, PAST_BRANCH_END = 1.3, 1.15, 1.1
# The first grid resolves flows up to about this Ra, in a clear fluid and in a porous medium.
RESOLVED_RA, RESOLVED_RA_POROUS = 1e5, 300
# A step to other properties of the fluid may change Ra and Pr by this factor, and the velocity
# and each scalar by this share. Safety choices, well below what a checked step in Ra is allowed.
NEAR_FACTOR, NEAR_SHARE = 1.3, 0.15

# --- A coarse start (model/foresight.py says which cases get one). By trial on the cases of
# benchmarks/coarse_bars.py with seeds below 100, and on the two contests with solids.

# Only a corner that is more singular than this gets layers.
COARSE_EXPONENT = 0.45
# The indicator at which the grid is renewed on the way, and Newton's tolerance there.
COARSE_RENEW_ABOVE, COARSE_PATH_TOLERANCE = 0.5, 0.03
# The longest step's factor in Ra.
COARSE_STEP = 5.0
# The share by which a step to other properties may change the velocity and each scalar.
COARSE_NEAR_SHARE = 0.35
# The first and the last rate of the steps that relax a rough guess, in crossings of the domain;
# the factor from step to step, Newton's tolerance in each, and the most steps.
RELAX_FIRST_RATE, RELAX_LAST_RATE, RELAX_GROWTH = 3.0, 0.2, 3.0
RELAX_TOLERANCE, RELAX_MOST_STEPS = 0.05, 10
# The bar is this times what all higher orders would add at an edge with the exponent 1/2.
COARSE_SAFETY = 1.5
# From this tolerance on, any mesh has so few layers that its corners bound the bars from below.
FEW_LAYERS_FROM = 3e-3
# A step that is small by chance is raised to this times the square of the change in the fields,
# but by no more than the factor, since a given heat flow does not change at all.
COARSE_OF_CHANGE, COARSE_MOST_CHANCE = 0.3, 50
# A given value at a point stays within rounding. The error in a speed goes as the change itself.
# Both are set on the worst misses of benchmarks/coarse_bars.py, from seed 1000.
COARSE_MOST_CHANCE_AT_POINTS, COARSE_OF_SPEED = 2000, 0.25
# The next grid has this factor more cells. To find it, these divide the indicator in turn.
COARSE_GROWTH, COARSE_GAINS = 1.8, (2, 3, 4.5, 7, 10, 15, 25, 40)
# Without a goal, a case in real units holds the flows from this share of the largest, and its
# peaks and probes no closer than the second. It holds the rest too up to these unknowns.
MAIN_FLOW, MAIN_POINT_TOLERANCE, LITTLE_UNKNOWNS = 0.2, 1e-3, {2: 30_000, 3: 15_000}
# A part's rise then counts as at least this share of the whole range.
MAIN_LEAST_RISE = 0.3

# --- The grid at the target Ra (studies/steady.py). By trial.

# The indicator's target at the reference tolerance. It goes as this power of the tolerance, and
# is multiplied by the factor for the dimension.
STEADY_TARGET, STEADY_REFERENCE_TOLERANCE, STEADY_TARGET_POWER = 2e-3, 1e-4, 0.35
STEADY_TARGET_FACTOR = {2: 1, 3: 6}
# The target falls as a power of Pr below this Pr, and as a power of Ra above this Ra.
LIQUID_METAL_PRANDTL, LIQUID_METAL_POWER = 0.3, 0.8
THIN_LAYER_RA, THIN_LAYER_POWER = 3e6, 0.4
# At each attempt in turn, a grid is kept if it is within this factor of the target.
STEADY_TARGET_SLACK = 1.5, 3, 6
# A goal of wall flows alone, which converge fastest, multiplies the target by this.
FLOW_GOAL_FACTOR = 2
# From this tolerance on, a preliminary run ends with its first flow.
FIRST_FLOW_FROM = 3e-3
# The orders still to come are expected to divide the error at corners by this.
CORNER_GAIN_FROM_ORDERS = 2

# --- The stability verdict (studies/stability/stability.py). Safety choices.

# The growth rate is refined until it is known to this share of itself; the second, for its sign.
GROWTH_ACCURACY, GROWTH_ACCURACY_ROUGH = 0.02, 0.25
# Beyond this many unknowns, a mesh that solids or a drawing have shaped is searched an order lower.
RICH_UNKNOWNS = 15_000
# A flow is calm below this Reynolds and Péclet number on the gap. Beyond these unknowns, it is
# first searched at this order, with no layers at corners.
CALM_BELOW, LEAN_FROM, LEAN_ORDER = 600, 5000, 3
# Beside solids that store no more than the fluid, a wave is far from growing if it decays at this
# share of the rate of diffusion.
FAR_FROM_GROWING = 0.05
# The eigenvalue search's frequency is at least these many turnover rates and diffusion rates.
TURNOVER_RATES, DIFFUSION_RATES = 8, 100
# The buoyant rate of a viscous fluid is Ra over the first, in diffusion rates. In a moving fluid
# with no internal waves, it counts as at most the second, in turnover rates.
VISCOUS_RATE_DIVISOR, MOST_TURNOVER_RATES = 40, 20

# --- Singular corners (corners.py). Safety choices, unless a fit is named.

# The share of the tolerance that all the corners together are meant to take, by dimension.
CORNER_SHARE = {2: 0.1, 3: 0.3}
# Before any solution, the error is taken for this times the strength times (h/p²)^2λ, with h
# relative to the gap and p the usual last order. Fitted on an L-shape and a heater on half a wall.
CORNER_EXPECTED, CORNER_USUAL_ORDER = 0.1, {2: 5, 3: 3}
# The error over its estimate, mostly from the highest modes. Fitted on L-shapes and checkerboards.
CORNER_SAFETY, CORNER_SIMPLEX_SAFETY, CORNER_POINT_SAFETY = 1.5, 0.7, 1.5
# Cells smaller than this share of the domain would be lost in the rounding of their coordinates.
CORNER_SMALLEST_CELL = 1e-12

# --- Raising the order of a steady flow (order_refinement.py). By trial, unless measured.

MOST_GRIDS = 12
# Corners that take this share of the tolerance get more layers, rather than a higher order.
DEEPEN_ABOVE = 0.6
# With this many times the tolerance at corners that can get no more layers, the run stops.
TOO_SINGULAR_ABOVE = 1.3
# Each order leaves about this share of the error in the layers. Measured on L-shapes.
LAYER_ERROR_PER_ORDER = 0.2
# Once the radiating patches are at their limit, a finer grid must lessen the error by this factor.
LEAST_GAIN = 1.3
# With a goal or in real units, two orders are enough if a third would have more than these
# unknowns, and if their bars are within this share of the tolerance.
TWO_ORDERS_FROM, TWO_ORDERS_SHARE = 20_000, 0.5
# If the errors that are added later take more than this share of the tolerance, no room is made.
MOST_ADDED = 0.7
# Newton's tolerance, as a share of the run's.
NEWTON_SHARE = {2: 1e-4, 3: 2e-2}
# The least relative bar on curved cells in a plane: a circle of 11 cells moved a slope by 6e-7.
# Eccentric rings and an ellipse are within 4e-8. It takes at most this share of the tolerance.
CURVED_MISFIT, CURVED_OF_TOLERANCE = 1e-6, 0.1
# Beyond these orders the grid is refined instead.
HIGHEST_ORDER_3D, HIGHEST_ORDER_LATTICE, HIGHEST_ORDER_UNSTRUCTURED = 5, 8, 6
# In 2-D with graded corners: usually, and from this tolerance down.
# With artificial diffusion, a higher order gains no more than finer cells do, and costs more.
HIGHEST_ORDER_STABILISED = 4
# Where no tolerance was asked for, such a run ends there if it is within this many times its own.
STABILISED_ENOUGH = 4.0
# In time, its error falls as one over the order, and is about this many times the last change.
FIRST_ORDER_TAIL = 2.5
HIGHEST_ORDER_GRADED, HIGHEST_ORDER_GRADED_TIGHT, TIGHT_TOLERANCE = 8, 10, 1e-6
# In multiples of the tolerance: an error from two orders that more orders are unlikely to remove;
# what a failure of Newton's method counts as; an error below which the next grid starts an order
# lower; and how much of a law's peak may be missed before the grid is refined.
FAR_RATIO, FAILED_RATIO, NEAR_RATIO, MISSED_PEAK_RATIO = 25, 30.0, 10, 10
# The next grid divides the indicator by this factor times this power of the error over the
# tolerance, within the limits. Every part of a lattice gets at least this factor more cells.
REFINEMENT_FACTOR, REFINEMENT_POWER, REFINEMENT_LIMITS, LEAST_THICKENING = 4, 0.6, (6, 200), 1.12
# Each order is expected to leave this power of the ratio of the fields' last two changes, which
# is taken as no more than the limit.
ORDER_RATE_POWER, ORDER_RATE_LIMIT = 1.5, 0.95

# --- Error bars from solutions at rising order (estimate.py).

# With this relative error from missed data, another problem was solved, and no bar can be given.
MOST_UNSEEN = 0.5

# Chosen, not fitted: they say what the tolerance is relative to. A value counts as no smaller
# than a share of the largest of its kind, a flow than a share of what diffusion would carry, and
# a fluid with less kinetic energy than AT_REST_ENERGY is still.
OF_ITS_KIND, OF_CONDUCTED, OF_FASTEST, AT_REST_ENERGY = 0.01, 0.1, 0.5, 1e-8
LEAST_NUMBER, OF_LEVEL, LEAST_SPREAD = 1e-6, 1e-6, 1e-12
# Also chosen. Point values converge at half the order, and are held to the larger of this times
# the tolerance and its square root over this: to 1e-3 by default.
POINT_LOOSENING = 10

# The bar from two orders alone is this times their step. It is also at least the first times the
# square of the change in the fields, or for a point the second times that change. By trial on the
# first 20 rectangles and 8 cases with regions of benchmarks/error_bars.py.
TWO_ORDERS_SAFETY = 1.5
TWO_ORDERS_OF_CHANGE, TWO_ORDERS_OF_CHANGE_POINT = 0.3, 0.03
# The general rule, fitted on random cavities against the spectral solver in tests/, and checked
# on 24 cases with regions.
RATIO_LIMITS = 0.05, 0.85  # of one order's change in the fields to the change before
SLOW_RATIOS = 0.3, 0.467  # between these, convergence turns from fast to slow
OF_EXPECTED_STEP, OF_TWO_STEPS = 0.5, 0.5  # the least that the last step counts as
MOST_WANDER = 30  # over the last two steps, with a law that has a corner; set on power laws
TAIL_SAFETY, LEAST_TAIL = 4, 0.85  # on the sum of all further steps, over the last step

# Each is fitted to cover 99% of values, against our own solutions two orders higher. The cases
# are those of benchmarks/error_bars.py with seeds below 100, and 16 of tests/equivalences.py.
# 50 rectangles of one material, all of which ended at FITTED_ORDER:
RECTANGLE_INTEGRAL, RECTANGLE_POINT = StepWeights(0.7, 0.01), StepWeights(0.8, 0.06)
FITTED_ORDER = 6
# 50 uneven meshes of triangles or quadrilaterals, where the general rule covered only 96.5%:
UNSTRUCTURED_INTEGRAL = StepWeights(1.6, 0.035)
# Fitted on two porous beds beside clear fluid, against benchmarks/peers/ngsolve_regions.py. The
# error there falls only as 1/order², which the changes in the fields do not yet show.
BED_INTEGRAL = StepWeights(3.0, 0.2)
# The same holds where the flow through an opening reverses, at the ends of a free surface, and
# where a given velocity jumps. Fitted on seeds 100 to 112 of tests/random_openings.py.
OPEN_INTEGRAL = StepWeights(5.0, 0.8)
# On the rectangles, the least share of Newton's tolerance that a bar includes; and rounding.
OF_NEWTON_TOLERANCE, BAR_ROUNDING = 0.1, 1e-11

# --- Explicit and implicit steps (adapt/marching.py). By trial on the contests of
# benchmarks/speed.py, and checked by benchmarks/time_bars.py.

# The differences of explicit steps are held to this times the tolerance to the power
# (order + 1)/order, which makes the error of a whole run go as the tolerance; and to the second.
EXPLICIT_LIMIT, EXPLICIT_LOOSEST = 0.5, 2e-4
# While the flow gathers speed, that limit is wider by up to this factor.
EARLY_SLACK = 100
# The first step is this times the cube root of the tolerance, in the flow's shortest time scale.
# Its Courant number, on a cell over the square of the order, is at most the second.
EXPLICIT_START, EXPLICIT_START_COURANT = 0.5, 0.4
# The third order is stable while the laws keep this share of the matrix's stiffness. The second
# is stable at any share, but below this one it lags too far.
THIRD_ORDER_SHARE, SECOND_ORDER_SHARE = 0.5, 0.05
# The range over which the laws are tried is widened by this share when a field outgrows it.
LAW_RANGE_MARGIN = 0.2
# Without inertia, the matrix is made this many times as stiff as the drag at the top speed, and is
# kept up to the second number. The speed is looked at once in so many steps. Safety choices.
DRAG_ROOM, MOST_DRAG_ROOM, DRAG_CHECKED_EVERY, USUAL_OF_TOP_SPEED = 1.3, 2.2, 8, 0.125
# An implicit step costs about as much as this many explicit ones. Measured on squares and cubes.
IMPLICIT_COST = {2: 80, 3: 200}
# Explicit steps return when an implicit one is worth less than this share of its cost.
IMPLICIT_MARGIN = 0.7
# Implicit steps are tried once so many explicit ones change the fields by less than this times the
# fourth root of the tolerance.
SLOW_CHANGE = 0.15
# The ranks are joined by a dense matrix, which may have this many rows.
MOST_BETWEEN_RANKS = 6000

# Beside a front, a growth rate converges at first order, so its last change counts this many times.
FRONT_GROWTH_SAFETY = 4.0
