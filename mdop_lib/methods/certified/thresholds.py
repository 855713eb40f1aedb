"""Every tuning constant of the certified search, with its reason.

They steer the effort, and none decides what is claimed: plans are audited, and bounds are recomputed from duals.
Modules read them as `thresholds.NAME` at the time of use, so a test or an experiment can patch them here. A "part of
the gap" is a divisor of the gap asked for, and the "tolerance" is that gap in money (`Incumbent.tolerance`).
"""

# Accuracy

LEAST_GAP = 1e-7  # the solvers' own accuracy; a search for less would never end
LEAST_TOLERANCE = 1e-6  # in money, so that a plan that costs nothing can be proven too
GAP_MARGIN = 0.999  # aim just inside the gap, so that round-off and tidying do not take the plan out of it
INTEGRALITY = 1e-4  # a count this near an integer is one; relaxations are solved only roughly
ZERO_SIZE = 1e-7  # MW or MVA; an interior-point solver leaves this much of a size that should be zero
RELAXED_OVERLOAD = 1e-4  # a relaxed solution must break a network limit by this much to make it active, as it is rough
RELAXATION_GAP_PART = 100  # a relaxation is solved to this part of the gap; more accuracy would not show in the bound
WINDOW_GAP_PART = 8  # integer windows, and the cuts for their cones, may each lose this part of the gap
PENALTY_GAP_PART = 20  # a mild shed penalty is raised once it understates the cost by this part of the gap

# Cutting up the horizon

ONE_PIECE = 2016  # steps; past this, blocks side by side are faster than one program
ONE_PIECE_HISTORIES = 16  # blocks also need a horizon of this many minimum times, or they are mostly boundary
ROOMY = 400_000  # variables; a long horizon with no more is solved in one piece where blocks lose too much
GAP_TOO_FINE_FOR_BLOCKS = 5e-4  # the boundaries between blocks lose about this much of the bound
BLOCK = 672  # steps in a block: a week of quarter hours, over which a battery forgets how it began
BLOCK_HISTORIES = 8  # and at least this many minimum times, for the same reason
MANY_BLOCKS = 24  # from here on blocks are doubled: each boundary costs a little gap, and there are enough to share out
BOUNDARY_REACH_PART = 6  # a boundary may move this part of a block to find a lull, so blocks stay about equal
LULL_PART = 4  # a lull is the load summed over this part of that reach on each side, as one low step is not one
MARGIN = 96  # steps on each side of a boundary in the window that settles it: a day of quarter hours
WINDOW = 48  # steps in the first windows with integer commitment, which HiGHS solves in about a second
WINDOW_HISTORIES = 3  # and at least this many minimum times, so that a unit can start and stop within one
BATCH = 12  # windows solved between looks at the gap; fixed, so that the result does not depend on the workers

# Branching

ROUND_DOWN_BELOW = 0.02  # a count's fraction under this is a trace of the relaxation, and not worth a unit
SIZE_SPLIT = 1.5  # batteries this many times the relaxed size are split off; the relaxation can usually rule them out
SIZE_SPLIT_LEAST_PART = 50  # a split under this part of the largest size leaves nearly all designs on the far side
SIZE_SPLIT_WINDOWS = 3  # a horizon of no more windows is all but one block, whose sizes need no holding together

# Effort on integer programs. Node counts, and never seconds, so that results repeat.

NODES = 300  # branch-and-bound nodes for a first window; most of the gain comes early
STAGE_NODES_PART = 5  # a stage of the MPC is a heuristic, and gets this part of them
REPAIR_NODES_PART = 10  # a repair needs only some commitment that serves the load
REPAIR_ROUNDS = 2  # of outer approximation; the second repairs a point that the first left outside the cones
RAMP_NODES = 30  # for windows in which identical units are kept apart, whose symmetry makes more nodes futile
WINDOW_GROWTH, NODE_GROWTH = 2, 4  # from one round of refinement to the next, so that the last round dominates the work
BLOCK_WINDOWS = 2  # a Lagrangian block is this many windows long, as each of its ends loses some of the bound
LEAVE_BLOCKS_WINDOWS = 2  # once windows outgrow this many first ones, the error in Benders' duals is what is left
EXACT_GAP_SHARE = 0.9  # an exact solve aims inside the gap, since its solver measures the gap in another way
STAGE_EXACT_GAP = 1e-3  # a stage that has a plan is solved exactly only for a gap finer than this,
STAGE_EXACT_WINDOW_PART = 4  # or if it is no longer than this part of a window, where that is cheap,
STAGE_EXACT_ROUNDS = 3  # and then for only this many rounds of outer approximation

# From a relaxation to a plan

COMMIT_ABOVE = 0.5  # a unit is wanted on where the relaxation runs more than this much of one
COMMIT_ABOVE_ON_FEEDER = 0.3  # where network limits bind, no other unit can stand in, so a second try commits sooner
NEEDED_WEIGHT = 20  # output that cannot be made without a unit outweighs any such preference,
NEEDED_FROM, NEEDED_SPAN = 0.01, 0.1  # from this share of its rating (less is noise), and fully this much later
START_TIE_BREAK = 1e-6  # among equal patterns, the one with the fewest starts
BUILD_TIE_BREAK = 1e-3  # among equal units, the first listed; far under ROUND_DOWN_BELOW, so that it changes no count
RAMP_TOLERANCE = 1e-7  # MW; a tenth of what the audit allows
PLACEMENT_PEAKS, PLACEMENT_SPREAD = 64, 192  # steps on which sites are compared: the highest loads, and an even sample
PLACEMENT_VOLTAGE_WEIGHT = 20  # puts squared per-unit voltage, whose band is narrow, on a par with MVA of overload
PLACEMENT_LOSS_WEIGHT = 1e-3  # losses only break ties between sites that keep the limits
PLACEMENT_MOVES = 4  # for each unit built; the descent nearly always ends sooner
BATTERY_STRETCHES = (1.0, 1.1, 1.25, 1.5, 2.0)  # sizes tried for cycling, which a relaxation undersizes
POOR_PLAN = 20  # tolerances above the bound; such a plan probably sheds, and is repaired at once
NEAR_PLAN = 2  # tolerances above the bound; polishing such a plan may be all that is needed
SHED_NOISE = 1e-5  # MW of shed over the relaxation's, which is rough, that calls for no repair
REPAIRABLE_SHARE = 0.01  # of the steps; a long schedule that is short in fewer is judged as if repaired
EXCESS_GAP_PART = 10  # windows whose excess cost is under this part of their share of the gap are left alone
ENOUGH_GAP_SHARE = 0.9  # local search stops this far into the gap, as telling identical units apart costs a little
LAST_WINDOW_PART = 3  # a last window shorter than this part of the others joins the one before

# Benders decomposition

BENDERS_GAP_PART = 4  # the master is converged to this part of the gap, leaving the rest for commitment
BLOCK_TOLERANCE = 1e-7  # cuts are summed over many blocks and extrapolated, so their duals must be accurate
SLIVER = 1e-3  # of each unbuilt group is left in, so that the duals say what building it would be worth
FIRST_RADIUS, MOST_RADIUS = 0.15, 0.3  # of the trust region, relative to the sizes; cuts mislead far from their design
RADIUS_DOUBLINGS = 16  # enough to reach any size from a radius that has been halved many times
LEAST_SCALE_PART = 5  # a size near zero moves on the scale of this part of the peak load, or it could never grow
GUESS_STRETCHES = 12  # of MARGIN steps, for the first design: one a month over a year, and half that for fewer blocks
GUESS_TOLERANCE = 1e-5  # the first design is only a place to start
GUESS_SHED = 1e-3  # of the peak load; a first design that sheds more means that supply is short, and is not noise
PROBE_BLOCKS = 2  # a design that is short of supply shows it in a block or two
PROBE_PAYS_ABOVE = 4  # blocks; with no more, a probe costs about as much as solving them all
PROBE_REJECTS = 4  # Benders tolerances; a design whose estimate rises by more is not worth a full sweep
INSIDE_TOLERANCE = 1e-6  # a design that breaks a node's bounds by less lies in it, to the master's accuracy
SAME_DESIGN = 1e-7  # designs that differ by less would give the same cuts again
MASTER_RANGE = 1e4  # block costs reach 1e11 where load is shed, and are scaled down to this for the simplex method
MASTER_COST_LIMIT = 1e9  # on a scaled block cost: a finite box, which a bound from duals needs, that never binds
LEAST_CUT_WEIGHT = 1e-12  # a cut with less adds only round-off to the averaged duals

# Dumped energy

DUMP_COST_SHARE, DUMP_GAP_PART = 1e-5, 20  # ending it may cost the lesser of this share and this part of the gap
DUMP_TIE_BREAK = 1e-3  # of the dearest fuel: a reward for battery output, too small to change what generators do
RESTORE_BLOCK = 200
CUT_ROUNDOFF = 1e-11
FAR_DEARER_HOURS = 0.005
STEPS_BETWEEN_CHECKS = 2048
TABLE_ENTRIES = 50_000_000
FINAL_CHARGE_PRICE = 100
FUEL_ERROR_GAP_PART = 10
BUSBAR_BATCH = 4
SEARCH_LEVELS = 32
MOST_LEVELS = 512
PLAN_SECONDS = 2.0
SHORTLIST = 32
MOST_STATES = 400
MOST_CELLS = 1024
CUT_SECONDS = 3.0
FIRST_STEP = 0.15
POLL_ROUNDS = 10
POLL_GAP_PART = 30
LEAST_SCALE = 0.2
COUNT_GAP_PART = 10
IDEAL_GAP = 1e-3
IDEAL_ROUNDS = 60
CENTRE_SLIVER = 1e-3
SHED_SLIVER = 1e-4
PEAK_SPANS = 6
PEAK_SPAN_HOURS = (8, 4)
SITING_LOSS_WEIGHT = 1e-2
SITING_PARTS = (0.5, 0.2, 0.07)
SITING_MOVES = 12
SITING_STEPS = 400
SHED_ROUNDS = 30
SHED_GAP_PART = 20
FIRST_CHOICES = 4
SMALL_BATTERY = (0.4, 0.5)
QUICK_PLAN_SECONDS = 0.1
TIMED_SEARCH_SECONDS = 0.3
BETTER_GAP_PART = 20
FINISH_AGAIN_GAP_PART = 3
FIRST_GUESS = (1, 3, 1)
IDEAL_RADIUS = 0.5
SHARED_CUT_CHOICES = 4
UNPROVABLE_GAP_PART = 4
FALLBACK_GAP_PART = 2
ROOM_PART = 3
CELLS_PAY = 6
REQUEUE_PART = 4
LEAST_LOSS_GAP_PART = 500
STALL_SHRINK = 0.9
STALL_SECONDS, STALL_STEPS = 3.0, 300
NODE_SECONDS = 0.004
LEAST_CELLS=16
MOST_COMBINATIONS=64
TRIAL_REACH=0.2
UNEXPLAINED_PART=3
LEAST_RATE_PART=50
LONGEST_TIMER=16
QUICK_SEARCH_SECONDS=0.003
COUNT_NOISE=1e-6
CEILING=1e9
SAFE_MARGIN=0.005
SHORT_OF_SUPPLY=0.02
POLISH_STEPS=700
SMALL=200
SMALL_RELAXATIONS=8
MOST_TYPES=15
MOST_CHOICES=20000
LEAST_BUSBAR_GAP=1e-3
TINY=12
EASY_PLAN=4
TOWARD_MIDDLE=0.8
RISE_SHARE=0.25
