"""The numbers that decide accuracy or effort, each with its reason.

Work is counted in path steps times the points of the grid, never by the clock, so a seed fixes a result.
"""

# Steps

ITO_STEP = 2.0**-15
"""Of a step's Brownian increment, for a difference of second order. That of fourth order is longer."""
ACCURATE_STAGE_RATIO, STABLE_STAGE_RATIO = 0.6, 1.1
"""Of two corrections of a stage, about h ‖N′‖ / 2, above which a step is halved. Stability ends at 1.4."""
HEUN_STAGE_RATIO = 0.8
"""The same in mild form, where stability ends at 1."""
WALL_RATIO = 0.3
"""Of a correction to its move, from which a wall is looked for. The steepest gives only ½ in mild form."""
WALL_REMAINDER = 0.7
"""Of a field, after a step off a wall. Its milder terms may be large too, that far out."""
WALL_BEND = 3.0
"""Of a field's squared change. A jump bends it by 1, a pole by 4, and an exponential wall by any amount."""
ACCURACY_HALVINGS, MOST_HALVINGS = 4, 12
"""A jump in a field gives a ratio of 1 on any step, so after a few halvings only stability counts."""
DEEPEST_HALVING = 36
"""At the start of a step. Shorter ones would be lost in the round-off of the time."""
JUMP_RETURN = 0.1
"""A stage's third correction repeats its first to this share across a jump, and seldom on a smooth field."""
NEGLIGIBLE_CORRECTION = 1e-4
"""Of the state's size. The ratio of two smaller corrections is mostly chance."""
RARE_HALVING = 0.25
"""Halved steps per step on a hierarchy's coarsest grid. With more, a finer grid is as cheap."""
UNSTABLE_GAP = 0.75
"""Of a nudge, between what a step and its two halves make of it. Stable steps reach about 0.55."""
COARSEST_STEPS, FINEST_STEPS = 2, 2**15
"""Between these a hierarchy lies. Beyond the last, Python's overhead alone takes minutes."""
MOST_PILOT_STEPS = 2**11
"""Pilot runs ask for no finer grid than this, which is a second's work."""
FILLING_STEP = 1 / 8
"""Of the first step. Noise fills the modes that a finer space adds within about this, or sooner."""

DISPERSIVE_PHASE = 32.0
"""Radians that a mode turns. With fewer, φ-functions converge within the audit's reach."""
PLATEAU_PHASE, PLATEAU_SHARE = 128.0, 0.01
"""The same for this share of the data, from which they are far off on the hundred steps that users give."""

LEGENDRE_STEP = 0.25
"""Of the generator's time scale. Three Legendre polynomials then miss 1e-9 of a convolution's variance."""
NEGLIGIBLE_VARIANCE = 1e-14
"""Of a component's variance in one step. A Gram matrix does not resolve less."""
LOW_RANK_MODES, LOW_RANK_NUMBERS = 512, 2**22
"""Up to these, and modes times unknowns, factoring a convolution's covariance takes at most seconds."""
KERNEL_POINTS, MOST_KERNEL_MODES, KERNEL_NUMBERS = 2**12, 2**10, 2**25
"""A kernel is factored on these points into at most so many modes, whose values take at most 256 MiB."""

# Samples

REPLICATES = 16
"""Independent scramblings behind an error bar. Fewer make it unsteady, and more waste the net's evenness."""
QUASI_RANDOM_COORDINATES = 128
"""Later coordinates matter too little to repay more than pseudo-random numbers."""
LEADING_MODES = 16
"""Of white or Q-Wiener noise, that get quasi-random coordinates. The others carry little variance."""
WIDENING = 0.3
"""Of the law of the Brownian end values. It keeps the variance of the likelihood ratio near 0.2."""
FIRST_ROUND_WORK = 2**17
"""Cheap problems start with thousands of paths, so that events of a per cent are seen."""
ROUND_REACH = 8
"""By which a round may multiply a level's points or divide the error. Beyond, its few paths may mislead."""
FIRST_ROUND_POINTS = 8, 128
"""Of each replicate: the fewest that show an event of a per cent, and the most however cheap they are."""
SETTLED_POINTS = 64
"""Of each replicate, from which a level's variance is known well enough to less than double its points."""
FEWEST_PATHS = 1 / 8
"""Of a batch. With fewer paths, a step takes hardly less time."""
CONVINCING_POINTS = 2**10
"""Per replicate, before an observable that hardly ever varied is believed."""
QUASI_RANDOM_GAIN = 2**1.4
"""The expected fall in variance when the points double: Monte Carlo gives 2, Sobol points 4 or more."""

# Error bars

DEFAULT_RTOL = 1e-3
"""Three digits. Results chosen by hand hold their spatial error against it too."""
STOPPING_MARGIN = 1.2
"""A run stops when its bar is small, so it favours bars that came out too small by chance."""
REMAINDER_MARGIN, SLOWEST_RATIO = 1.25, 1.25
"""On the sum of differences that keep shrinking as observed; and by order 1/3 if they shrink more slowly."""
CERTAIN_NOISE = 1.25
"""95 % bounds, beyond which a difference is acted on. A new level's few paths often exceed one by chance."""
STEADY_RATIOS = 0.35, 0.2
"""By what share the last two ratios of differences may miss that of an order, for it to count as seen."""
CLEAR_MISFIT = 6.0
"""Of χ², by which one order must fit the differences better than another: twenty times as likely."""
PASSING_ORDER_SHARE = 0.2
"""Of an extrapolation in step below the nominal order, that stays in doubt. That order may soon pass."""
DIVERGENT_RATIO, DIVERGENT_SPACE = 1.1, 2**14
"""Differences that shrink by less, up to a space of this many points, are taken to have no finite sum."""
ORDER_IN_SPACE = 2
"""The nominal one. Until an order is seen the bar allows for half of it, which is that of white noise."""
MASKING_MARGIN = 5.0
"""It makes three times a ratio of deviations, which covers a field's chatter at a jump in its drift."""
TURNED_DECAY = 1.5
"""By which a difference is believed to have fallen at most, if it has changed its sign."""
BIAS_SHARE, BIAS_LEFT = 0.55, 0.35
"""Of the tolerance, above which a level is added even if it does not pay. What a level leaves of a bias."""
SIDE_SHARE = 0.3
"""Of the tolerance, for a burn-in or an exercise rule. A smaller share takes far more paths to show."""
DEAR_DIFFERENCE = 0.5
"""Of the base level's work. Above √2 − 1 a base on twice the steps is cheaper, but for the restart."""
HEAVY_TAIL_INDEX, HEAVY_TAIL_SHARE = 1.0, 0.1
"""A Pareto tail of this index has no mean. It counts if one path makes this share of the sampling error."""
SUSPECT_TAIL_INDEX = 0.25
"""From which a pilot run follows the tail. Even points and their weights can make a true 1 look like 0.45."""
SUSPECT_OUTLIER = 5.0
"""Of the median of 16 extremes. Their largest is about 2.5 times that if normal, and 11 without a mean."""

# The audit

AUDIT_SHARE, FREE_AUDIT_WORK = 1 / 8, 2**20
"""Of a run's work, which second looks make about a fifth; and some hundredths of a second for a short run."""
PLATEAU_AUDIT_WORK = 2**23
"""A few tenths of a second, that a short run spends on the shortest steps if its paths still differ."""
AUDIT_RATIOS = 16, 8, 4
"""Of its steps to the run's finest. The first spans known plateaus; dear paths take the others."""
SUSPECT_CHANCE, REFUTING_CHANCE = 0.1, 0.004
"""Of a miss so large by chance, below which the audit follows more paths, or refutes the levels."""

# Cubature

MARKED_SHARE, MARKED_COST = 0.5, 0.1
"""Of the open surpluses' sizes and of their cost, that a round refines. With less, overhead rules."""
RECORD_SPAN, RECORD_MARGIN, LEAST_SHORTFALL = 16, 3, 0.5
"""Of its cost, over which a sparse grid's estimate is held against what came; and the factors on that."""
SURPRISE = 4
"""A surplus that is so many times one next below it shows that the lower ones do not foretell the higher."""
STEEPEST_DECAY = 16
"""Of a surplus from one Gauss–Hermite rule to the next, that is not taken for chance."""
LEAST_LEADING_LEVEL = 3
"""Of the random data and the end values. Seven nodes reach 3.75 deviations out, whatever fewer have shown."""
MOST_COORDINATES, MOST_SURPLUS_NUMBERS = 512, 2**25
"""All pairs of so many are half a million paths. A grid holds three tables of at most 256 MiB."""
CORRECTION_GROWTH = 0.3
"""A correction that is a share s of the scatter takes about s to this power of a sparse grid's points."""
SEEN_GAIN, UNCONFIRMED_GAIN = 2, 8
"""By which removing a term must shrink the last change; and is believed to, where nothing else can tell."""
EXTRAPOLATION_SHARE = 0.6
"""Of the tolerance, above which more steps are cheaper than leaving the rest to the quadrature."""
FEWEST_RAYS, MOST_RAYS, RAY_WORK = 32, 1024, 2**22
"""As many as take this work, within these bounds. Each has ten points or more per deviation."""
RAY_MARGIN = 8
"""A kink weighs several times more at the nodes' spacing than at the rays' highest frequencies."""
SMALLEST_BEND, MOST_BENDS = 1e-11, 32
"""A sixth difference in time that is a smaller share of the data may be round-off. Each bend adds steps."""
CUBATURE_SHARE, SMALLEST_CUBATURE_WORK = 0.05, 2**21
"""Of the work that sampling has ahead, for a trial, whose work takes up to twice as long; and Python's
overhead for the shortest one."""
SPARSE_GRID_ACCURACY, SPARSE_GRID_WORK = 1e-12, 2**27
"""On given steps it stops at the first, or else after some seconds."""
ROUND_OFF_SUM = 1000
"""Times the round-off of one path, that the many surpluses of a sparse grid may add up to."""
CONTRADICTING_BARS = 3
"""Of the sampled estimate, which no audit has confirmed yet."""

# Derivatives

DIFFERENCING_SHARE = 0.1
"""Of the tolerance, for a difference quotient's error. Short steps cost only where payoffs jump."""
LEAST_ROOM = 0.2
"""Of the tolerance, that a run keeps whatever other errors have taken. With less it would hardly end."""
WIDE_STENCIL = 5
"""Steps, on which a quotient is checked. The wider, the clearer its error stands out from a few paths."""
NARROW_STENCIL = 1 / 300
"""Of a step, on which it is checked too. Two long steps may agree because both span many periods."""
CONTROLLED_DATES = 3, 256
"""For tables to control options. Sobol points suit fewer, and the work grows like (dates × factors)²."""
CONTROLLED_CHANCE = 0.03
"""Of exercise, from which a contract is controlled; fully from twice that. A first round then meets it."""
RISK_RTOL = 1e-2
"""Of a contract's largest delta. A hedge needs no more, and each further digit costs fifty times as much."""

# Effort

BUDGET_WORK = 10**10
"""The default budget, and the largest tree: a few minutes of one core."""
STEP_OVERHEAD = 2**12
"""Grid points whose work Python's overhead for one step equals."""
OVERDRAFT_WORK = 2**23
"""That a run may do beyond its budget: a few tenths of a second, in which a small one gets its first bar."""
PREPARATION_SHARE = 0.4
"""Of `seconds=`, for a first estimate, a model, a stencil or an exercise rule. The rest is for the paths."""
FEWEST_BUDGET_STEPS = 2**18
"""Path steps that the default budget allows on any space: a few first rounds."""
EARLY_SHARE = 1 / 8
"""Of the budget, for trials and for starting levels anew. The rest is left to the samples."""
WORTH_A_TRIAL = 8
"""Another scheme or driver is tried if this many times its first round lies ahead."""
PILOT_SHARE = 0.025
"""Of the work ahead, that goes into placing a fork or finding the observables' slope."""
DECOUPLED_SCATTER = 0.7, 0.5
"""Of a value's scatter, from which differences are given up: on short paths, and on long ones."""
LONG_PATH = 32
"""Coarsest steps, from which Sobol points gain little on the variance."""
LOWER_ORDER_HANDICAP = 4
"""A scheme of order 1 must look this much cheaper, since a first round does not show its slow tail."""
TRIAL_SHARE = 1 / 50
"""Of the default budget, after which a run that cannot succeed is given up."""
TASK_WORK = 2**22
"""About a tenth of a second: 100 times the cost of handing a task out, and cheap enough for any check."""
BATCH_POINTS = 2**16
"""Enough to hide Python's overhead, and few enough for a step to stay in the cache."""
LARGE_WORK = 2**12
"""From this many grid points on, first rounds and pilot runs follow fewer paths."""
CHECK_SHARE, LARGEST_CHECKED_SPACE = 0.1, 2**20
"""The check of the space takes this share of a run's work, and no finer space of more grid points."""
PLAINLY_RESOLVED = 0.02
"""Of the tolerance. A check that finds less on long steps is not repeated on short ones."""
BLIND_CHECK_WORK = 2**25
"""About a second, which any check may take while its paths are too few to show an indicator change."""
DEFAULT_SAMPLES = 2**14
"""For `steps=` without a method, once the tree has four times as many paths: about a second."""
SPACE_SHARE = 0.2
"""Of the tolerance, for a space that is not refined. Spaces that differ by less are as good as equal."""
FIRST_ROUNDS = 2**9
"""Paths that a run is taken to need at least, when its spaces are chosen. Hardly any stays below."""
PATH_GROWTH = 1.5
"""The paths that a tolerance takes grow like its inverse to this power. Monte Carlo has 2."""
SINGLE_RANGE = 1e12
"""States within this factor of 1 have squares and cubes that single precision holds."""
SMALL_BATCH_WORK = 2**8
"""Grid points per path, whose work Python's overhead equals in a first round."""
CORRECTION_FACTORS = 64, 1024
"""Pilot paths that make up for a coarse space, per variance in squared tolerances, with their finer steps.

The first is for the mild form, and the second for splitting, which loses an order there.
"""
FAR_DOUBLINGS = 5
"""Of the finest space, up to which a run that refines looks ahead."""
FAR_RATIO = 3
"""Of the last difference in space. Further ones add up to less, even if they shrink at order ½."""
LARGEST_REFINED_SPACE = 2**19
"""Grid points, beyond which a first round on a still finer space would take the whole budget."""

# Meshes

SEMIGROUP_ACCURACY = 3.0, 1e-2, 1e-6
"""Of exp(hA) on long steps: as a multiple of rtol, at worst, and without one. The error falls like h³."""
LAST_MOMENT = 1e-7, 1e-5
"""A step is short for a convolution once its third Legendre polynomial has this share of the whole step's
variance: the first if the steps are exact, and up to the second otherwise. About as much is left out."""
SMALLEST_REDUCED_SPACE = 2**10
"""Work of a step, below which building a reduced model takes longer than the run."""
SNAPSHOT_PATHS, SNAPSHOT_STEPS = 16, 8
"""A few times as many states as a reduced basis has functions, for the work of a first round of paths."""
MOST_REDUCED_FUNCTIONS = 48
"""Beyond this the snapshots are too few, and the quadrature would need thousands of cells."""
REDUCED_ACCURACY = 1e-5, 1e-3
"""Between these, the share of the snapshots that a reduced model leaves out follows the tolerance."""
MOST_CHECKING_NODES = {1: 2**19, 2: 40_000, 3: 40_000}
"""By dimension, of a finer mesh that only checks the user's. Beyond, it would take longer than the run."""

# Long times

STATIONARY_RTOL = 1e-2
"""The default. Long paths gain little from quasi-random points, so each digit costs a hundredfold."""
WINDOW_STEPS = 16
"""The fewest on a path, which leaves four for the earlier window."""
FADING = 0.25
"""A transient that falls by this from one window to the next has less than a third to go."""
MIXED_CORRELATION = 0.15
"""Of a path's averages over two windows. The first is then some three relaxation times long."""
SLOW_LEAPS = 3e1, 1e3, 3e4, 1e6
"""Times its move so far, by which a variable is put ahead. In turn, since too far a leap may blow up."""
MIXING_STEPS, MIXING_WORK = (2**9, 2**12), 2**28
"""Pilot paths that have not mixed within so many steps, as far as this work affords them, are given up."""

# Pilot runs

DATA_CELLS, MOST_DATA_SAMPLES = 31, 2**15
"""Data are read 8 times in each cell, a prime number of them, and up to this often to corner their jumps."""
SMALLEST_JUMP = 1e-7
"""Of the data's size. Smaller jumps cost no order at any tolerance that sampling can reach."""
DATA_MISFIT = 0.02
"""Of the data's size, by which a cubic may miss them on a coarsest step. Finer steps then follow them."""
ROUGH_BEND, STEEP_BEND = 2e-4, 0.1
"""Second differences, as shares of a field's size, after 16 and after 6 halvings of a step's move.

A kink leaves a tenth of the first, and a square root ten times it. The second marks a smoothed jump.
"""
FEATURE_READINGS = 2**16
"""Of a field along pilot paths. They take milliseconds, and meet a peak as narrow as 1e-4 of a move."""
LARGEST_FEATURE_SPACE = 2**17
"""Grid points, up to which the many states along a step fit in memory. Larger spaces mostly have a model."""
STAYING_SHARE = 2 / 3
"""Of the moves from a peak, that must stay on it. On a ripple, a third of any moves end on another peak."""
STAYS_PER_STEP = 4
"""Of the time that paths stay on a peak. A step then moves about its width, and halving it shows."""
PAYOFF_PATHS = 16, 512
"""On which observables are searched for jumps. The first reach events of some 5 %, the second of 1e-4."""
SETTLED_SHARES = 1e-5, 1e-2
"""Of a component's size, by which steps may move it unseen by an observable: few cheap steps, and many."""
TRAJECTORY_ACCURACY = 0.004
"""Change of means and deviations on halving the steps of `simulate`. Even order 1 then leaves under 1 %."""
TRUSTED_REFINEMENT = 8
"""Of steps that just follow the drift. At order 2 that leaves about a per cent of their error."""
MOST_TRAJECTORY_STEPS = 2**14
"""Inner steps that `simulate` takes unasked: some seconds."""
NEGLIGIBLE_NODE_CHANGE = 1.5e-5
"""Of a price, on doubling a curve's nodes: far below the error of any scheme that is chosen by hand."""
