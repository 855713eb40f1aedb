"""Every tuning constant of the certified search, with its reason.

They steer the effort, and none decides what is claimed: plans are audited, and bounds are recomputed from duals.
Modules read them as `thresholds.NAME` at the time of use, so a test or an experiment can patch them here. A "part of
the gap" is a divisor of the gap asked for, and the "tolerance" is that gap in money (`Incumbent.tolerance`).
"Work" is in seconds by a formula, and never by the clock.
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
DIVE_NODES = 10  # where only a good commitment is wanted; it is nearly always found at the root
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
CYCLING_LEVELS = 33  # of stored energy in the general search's guess at cycling; it only has to find the rhythm
CYCLING_CHUNK, CYCLING_LOOKAHEAD = 1344, 192  # steps that it holds in memory, and looks past them: two days or more
CYCLING_STATES = 400  # running units times steps of minimum time; with more it is slower than what it saves
BATTERY_STRETCHES = (1.0, 1.1, 1.25, 1.5, 2.0)  # sizes tried for cycling, which a relaxation undersizes
POOR_PLAN = 20  # tolerances above the bound; such a plan probably sheds, and is repaired at once
NEAR_PLAN = 2  # tolerances above the bound; polishing may be all that it needs, and a stage keeps it as it is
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

# Which search runs

MOST_TYPES = 15  # of generator; the kernels have room for the fuel curves of no more
MOST_CHOICES = 20_000  # of how many sets of each type are built; the busbar search lists them all
LEAST_BUSBAR_GAP = 1e-3  # its boxes grow in number as the gap's inverse square or faster, so it stops here
TINY = 12  # steps; with fewer, an integer program is solved before the kernels could be loaded
SMALL = 200  # steps; with no more, the general search is tried first, since a relaxation takes a tenth of a second,
SMALL_RELAXATIONS = 8  # for this many rounds of them, which is about what loading the kernels takes,
EASY_PLAN = 4  # and only if its first plan is within this many tolerances of its bound
STALL_SHRINK = 0.9  # the busbar search hands over when twice the work leaves this much of its gap,
STALL_SECONDS, STALL_STEPS = 3.0, 300  # first judged after this much work, and as much again for each so many steps
UNPROVABLE_GAP_PART = 4  # it cannot prove a cutoff that is within this part of the gap of its own best cost,
FALLBACK_GAP_PART = 2  # and then proves this part of the gap, which is quick, and leaves the rest to the general search

# The busbar search: cuts

CUT_ROUNDOFF = 1e-11  # taken off a cut, relative to the terms summed: 100,000 steps of double-precision error
FUEL_GAP_PART = 10  # straight pieces may fall this part of the gap under a fuel curve
MIXED_PRICES_GAP = 5e-4  # of the running cost, that a cut for mixed batteries may lose to the error in its prices
TRAITS_LOSS_PART = 2  # such cuts begin once one store loses this part of what the box does, as halving multiplies them
MIXED_CUT_STEP_SECONDS = 5e-5  # of work for each step in such a cut, as measured on years of hours
MIXED_CUTS_UNDER_WAY = 2  # one for each worker; more would be made at much the same design
CENTRE_SLIVER = 1e-3  # of the peak load stands in for a size of zero, at which prices would be arbitrary
FAR_DEARER_HOURS = 0.003  # of running every set: a combination that is dearer than a step's cheapest by this,
FAR_DEARER_STARTS = 0.5  # and by this share of starting every set, is seldom on a best path
STEPS_BETWEEN_CHECKS = 2048  # of the clock, in a kernel: a fraction of a second at the finest effort
SHORTLIST = 32  # combinations that prices and plans look at; more sets than that have many near twins
LEAST_CELLS, MOST_CELLS = 16, 1024  # of stored energy; fewer are no faster, and more gain next to nothing
MOST_STATES = 400  # in a bound's graph, whose edges may grow as their square
CUT_SECONDS = 3.0  # of work for one cut; dearer ones would leave too few boxes in a minute
NODE_SECONDS = 0.004  # of work for a node's master problem, whatever its cuts cost
TRIAL_REACH = 0.2  # losses to a box's width are measured this far each side of a total, which is a typical box
TRIAL_CELLS = 64  # and with no more cells than this, as finer ones cost much and lose the same to a width
UNEXPLAINED_PART = 3  # of a size's price that a cut does not see is lost over a box's width, at its middle
LEAST_RATE_PART = 50  # of its price is what a total is taken to lose at least, so that each is halved in the end,
LEAST_PRICE_SHARE = 0.01  # and a free one is priced at this share of the running cost for each peak load
ROOM_PART = 3  # a node far from the cutoff needs cuts only within this part of its own gap
BOX_LOSS_PART = 3  # and so does a wide box, within this part of what it loses to its width
WIDE_BOX_ERRORS = 2  # times the fuel curves' error: a cut that loses more to its box's width is priced a second time,
RENT_ROUNDS = 3  # with so many tries at each step's rents; a step seldom has more ways to run that matter
LOSS_SAMPLES = 200  # steps on which that loss is traced to the totals; it has only to tell which loses most
CELLS_IN_A_TRADE = 4  # cells gain little until one step's trade crosses so many; past that, they are doubled only
CELL_GAIN_PART = 20  # while that gains this part of the room
CELLS_PAY = 25  # a box that loses this many times what cells gain is cut without them

# The busbar search: nodes

CEILING = 2  # times the best cost: where a master's bound is cut off, as one from duals needs a finite range
CEILING_WITH_NO_PLAN = 1e9  # times the fuel bill, which is past the cost of shedding everything
SHED_ROUNDING = 1e-7  # of the peak load; a design short by less is so by the tolerance of the master that sized it
COUNT_NOISE = 1e-6  # a count this near an integer is one; masters are solved at a vertex
COUNT_GAP_PART = 10  # fractions of units that save less than this part of the gap are not branched on
LEAST_SCALE = 0.2  # of the peak load: a size near zero moves on this scale, or it could never grow
FIRST_STORE_HOURS = 3  # of the peak load, in the first design tried; its other totals equal the peak
IDEAL_GAP, IDEAL_ROUNDS = 1e-3, 60  # to which the continuous relaxation is solved; it only has to narrow the box
IDEAL_RADIUS, IDEAL_GROWTH, IDEAL_SHRINK = 0.5, 1.4, 0.7  # of its trust region, relative to the totals
IDEAL_NOISE_PART = 10  # a design that is worse by less than this part of that gap is no reason to shrink it
SHARED_CUT_CHOICES = 4  # of sets; with no more, each is better served by cuts of its own
PROBES_UNDER_WAY = 4  # enough to keep two workers busy; fixed, so that the result does not depend on the workers
REQUEUE_PART = 4  # a node that its master puts this part of the open gap behind the next one waits its turn
TOWARD_MIDDLE = 0.8  # a cut is made this far from a box's lowest design toward its middle; the corners take more cuts
RISE_SHARE, RISE_GAP_PART = 0.6, 50  # a node is cut again if it rose by this share of its loss, and part of the gap
SPLIT_TOWARD_CUT = 0.3  # of the way from a range's middle to its last cut, as a cut loses nothing at a box's side
LEAST_LOSS_GAP_PART = 500  # a box that loses less is a point, and is given up
TIMED_REACH = 1  # times its loss: a box that is further under the cutoff is cut with minimum times before it is halved
MIXED_REACH = 4  # times its expected loss: a box of mixed batteries that is further under the cutoff is given up
PROMISING_EVERY = 4  # of the probes that clearly promise a better design, one in so many is run

# The busbar search: plans

CYCLIC_WRAP_STEPS = 168  # from each end, put on the other for pricing; a store is full or empty within so many
CYCLIC_START = 0.5  # of its usable energy: where a plan starts a cyclic battery. Over a year the level matters little
SEARCH_LEVELS, MOST_LEVELS = 32, 512  # of stored energy; the first ranks designs well, and more gain next to nothing
QUICK_SEARCH_SECONDS = 0.003  # of work for an estimate that costs no more than its overhead, so may have more levels
QUICK_PLAN_SECONDS, PLAN_SECONDS = 0.1, 2.0  # of work for a first plan, and for one that is meant to be returned
TIMED_SEARCH_SECONDS = 0.4  # of work for each estimate, if estimates are to keep minimum times
UNPRUNED_WORK = 2  # a plan's DP takes this many times a bound's work, as it works out every combination
RELAY_STATES = 200  # in a plan's graph that lets sets relieve each other; with more, one plan takes several seconds
LONGEST_TIMER = 16  # periods in a minimum time; states grow as its square
LONGEST_PERIOD_HOURS = 1  # between chances to switch sets, so that a plan on short steps is no worse than on hours
TABLE_ENTRIES = 50_000_000  # of the cost-to-go that are kept at once: 200 MB
FINAL_CHARGE_PRICE = 100  # times the dearest way to charge, so that interpolation never makes ending short look cheap
FIRST_CHOICES = 4  # of sets, that are run for a first plan; their ranking ignores how long a battery lasts
SMALL_BATTERY = (0.4, 0.5)  # of the peak load, and hours of it: enough to spare a set from running at part load
FIRST_STEP, SECOND_STEP = 0.15, 0.075  # of each total, in the local search from a rough design and from a good one
STEP_GROWTH, STEP_SHRINK = 1.5, 0.5  # of a step, as the best point lies beyond it or within it
POLL_ROUNDS, IDLE_POLLS = 10, 2  # the local search ends after so many rounds, or so many in a row that gain less than
POLL_GAP_PART = 30  # this part of the gap, or that for each second of work that a round takes
BETTER_GAP_PART = 20  # a design must be better by this part of the gap to be worth a search and a plan
IN_VAIN_SHARE = 0.5  # of the work on cuts may go on designs that prove no better; weak cuts suggest very many
ROOMIER_MARGINS = 0.04, 0.12, 0.3  # on the sizes of a design that sheds; a step or two of the search's levels, and more
SHORT_OF_SUPPLY = 0.02  # a promising design that costs this share more than the best is taken to shed load,
SAFE_MARGIN, MOST_GROWTH = 0.005, 2  # and is tried this share above its box, but at no more than so many times its size
POLISH_STEPS = 700  # with no more, dispatching a schedule again takes under a second
FINISH_GAP_PART = 3  # a gain or a loss of less than this part of the gap is not worth a solver's time over a year
RESTORE_BLOCK = 200  # steps in the blocks that are dispatched again: short, so that most have nothing broken
SEAM_ENERGY_WORTH = 0.5  # of the dearest fuel, for energy left at the end of a seam, far from the step that is kept

# The busbar search: a demand charge

CAP_ROUNDS = 12  # in the search for each month's cap on imports: to a thousandth of the range, with a few to spare
CAPPED_LEVELS = 256  # at least; under a cap a battery fills by small steps, and finding the cap costs more anyway
CAP_REPEATS = 3  # moves the same way, after which a cap's stride is no longer halved

# The busbar search: the feeder

PEAK_SPANS = 6  # in which the feeder's shed is bounded; limits bind at the peaks, and each span is a linear program
PEAK_SPAN_HOURS = (8, 4)  # before and after a peak, so that a battery must hold out over it
SHED_SLIVER = 1e-4  # of the peak load, or of a unit, stands in for what is not built
SHED_CUT_TOLERANCE = 1e-8  # a cut on shed is multiplied by the penalty, so its duals must be accurate
SHED_GAP_PART, SHED_ROUNDS = 20, 30  # cuts on a design's shed are added until it is known to this part of the gap
SITING_STEPS = 400  # spread over the horizon, beside the peaks, on which sites are compared
SITING_PARTS = (0.5, 0.2, 0.07)  # of a plant or battery that are moved to another site, from coarse to fine
SITING_MOVES = 12  # the descent nearly always ends sooner
SITING_LOSS_WEIGHT = 1e-2  # losses only break ties between sites that keep the limits
LEAST_RELIEF = 0.4  # of what shedding does for a limit; batteries that do less are not asked to keep it
SHED_BEYOND_PEAKS = 10  # times its shed in the peak spans is what a design is taken to shed in the rest of the horizon
SHED_SURPRISE = 4  # a plan that sheds this many times what its estimate foresaw has all estimates scaled up to match,
REPAIR_AFTER_SECONDS = 3.0  # and is repaired only if this much work on cuts, a few dozen boxes, finds no better design
REPAIR_GAP_PART = 3  # a plan that sheds is repaired once that costs this part of the open gap, as it takes many seconds
REPAIR_WINDOWS = 24  # that are committed again by an integer solver; more would take most of a minute
