"""The constants that were chosen and not derived, each with what speaks for it.

"Matrix" is the calibration on nonlinear bridges in docs/validation.md, which is run with these values and
must be run again after a change. It shows that they serve together, not that each is the best. "Judgement"
means that nothing was measured. Priors are in `priors`, and sizes that only cost time or memory stand beside
their code. So do the few that compiled kernels read.
"""

# Sampling and checks

# The thresholds of Vehtari et al. (2021), for four chains.
MOST_R_HAT, LEAST_ESS = 1.01, 400
# Chains that miss those are merely short if nothing diverged, at least this share of their draws are
# effective, and R-hat is under the first number or under 1 + the second / all draws. The draws that they are
# then told to take have this margin. `benchmarks/calibration short` measures both; see docs/validation.md.
LEAST_EFFICIENCY, R_HAT_OF_FAILURE, R_HAT_BY_CHANCE, MARGIN_ON_DRAWS = 0.04, 1.05, 50, 1.5
# Of power-scaling the prior. The threshold of Kallioinen et al. (2024).
SENSITIVE_TO_PRIOR = 0.05
# A predictive check fails beyond this in either tail. Several are looked at, so the bar is high. Judgement.
EXTREME_P_VALUE = 0.005
# The chance of any false alarm in a study's check against the counts, and against inspections. Judgement.
FALSE_ALARMS_OF_COUNTS, FALSE_ALARMS_OF_EVIDENCE = 0.05, 0.02

# Runs that are not independent

# Structures, sites or earthquakes from which the scatter between them can be judged. Judgement.
FEWEST_CLUSTERS = 5
# The jackknife divides by 1 − leverage, and Student's factor has no bound, so both are capped. Matrix: the
# design of seven records.
MOST_LEVERAGE, MOST_STUDENT_FACTOR = 0.7, 4.0
# With more units than this, none has leverage worth the cost of undoing it. Judgement.
MOST_UNITS_FOR_LEVERAGE = 400
# A sandwich from few clusters is noisy, so it may not shrink a variance below this share. Matrix.
LEAST_CLUSTERED_VARIANCE = 0.25
# What the data leave to the priors is alike in two components by their correlation to this power, so that a
# near copy follows its original and little else does. tests/inference/test_stacking.py has the near copy.
LIKENESS_POWER = 4
# Counts cannot show how alike one record's runs are. On five of the matrix's bridges, a record's normal
# scores at two stripes have a median correlation of 0.79.
RECORD_SHARE_OF_COUNTS = 0.8

# The flexible and spectral models. Knots and levels are found again when a file is opened, so a change of
# the first three is a change of the stored layout.

# Knots lie evenly along a mix of rank and value. Rank resolves a pile-up, and value a gap's edges. Matrix.
KNOTS_BY_VALUE = 0.3
# Combinations of covariates that each get a shape of their own. Matrix: three strengths as a covariate.
MOST_LEVELS, FEWEST_RUNS_A_LEVEL = 8, 24
# The share of the per-run capacities' variance that becomes covariates, under censoring. Judgement.
KEPT_CAPACITY_VARIANCE = 0.995
# Intensities at which the components' correlation is estimated, and the weight that every run has at each,
# so that none is left without data. Matrix: the system's bands.
CORRELATION_NODES, WEIGHT_OF_DISTANT_RUNS = 4, 0.02
# The log sd of the factors on the slopes that carry a curve beyond the data. Matrix: the annual rates.
SLOPE_SD_BEYOND_INTENSITIES, SLOPE_SD_BEYOND_DEMANDS = 0.25, 0.4
# The share of a site's spectra that may lie outside those run, beyond chance, before a warning. Judgement.
MOST_SPECTRA_OUTSIDE = 0.2

# Curves

# The least slope of ln(median demand) against ln(intensity). Real ones are near 1. Judgement.
LEAST_SLOPE = 0.05
# Stacking weights are rounded to so many steps, each of which may be a part of the mixture. Judgement.
STEPS_OF_A_WEIGHT = 40
# The share of a demand's variance from which a covariate of a class is said to matter. Judgement.
SHARE_THAT_MATTERS = 0.02
# A year. Doubt about a rate that is surely under it calls for no runs. Judgement.
NEGLIGIBLE_RATE = 1e-6

# Unknown covariates, and risk

# Values of an unknown covariate are added until interpolating between them errs by less than the first; if
# the limits stop that, the second is warned of. tests/reliability/test_sources.py has a skewed one.
INTERPOLATION_ERROR, INTERPOLATION_ERROR_WARNED = 0.004, 0.02
# The share of a covariate's distribution that may lie outside the data before a warning. Judgement.
SHARE_OUTSIDE_WARNED = 0.05
# A warning is given if a value of an unknown covariate has so few draws that their share is off by this, or
# if the highest 1 in 500 draws hold this much of a mean rate. Judgement.
FEW_DRAWS_WARNED = 0.15
# The shares of a rate that may come from outside the data, and from beyond the hazard curve. Judgement.
RATE_OUTSIDE_DATA_WARNED, RATE_BEYOND_HAZARD_WARNED = 0.25, 0.05

# Evidence from the field

# The earthquake's share of the variance of the error in shaking, if the user gives none. Judgement.
EVENT_SHARE = 0.3
# Evidence weights the analysed draws until so few are effective, and smooths them for the rest. Where that
# rest would leave no more than the second number, they are taken as one normal.
# tests/reliability/test_evidence.py holds the results beside brute force, for 25 to 6,000 bridges.
FEWEST_ANCESTORS, ANCESTORS_FOR_A_NORMAL = 100, 30
# In ln IM. Evidence that moves an analysis by more, on one side of a decision alone, is warned of. Judgement.
UNSHARED_SHIFT_WARNED = 0.03
