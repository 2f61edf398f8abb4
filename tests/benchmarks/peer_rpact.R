# Seconds that rpact takes for N trials like like_rpact.toml: Rscript peer_rpact.R N
suppressPackageStartupMessages(library(rpact))
settings <- list(
  design = getDesignInverseNormal(informationRates = c(1, 2) / 2, typeOfDesign = "OF"),
  median2 = 12, hazardRatio = 0.7, directionUpper = FALSE,
  maxNumberOfSubjects = 400, accrualTime = c(0, 24),
  plannedEvents = c(120, 240), conditionalPower = 0.8,
  minNumberOfEventsPerStage = c(NA, 120), maxNumberOfEventsPerStage = c(NA, 240),
  maxNumberOfIterations = as.integer(commandArgs(trailingOnly = TRUE)), seed = 1
)
began <- Sys.time()
result <- do.call(getSimulationSurvival, settings)
writeLines(format(as.numeric(Sys.time() - began, units = "secs")))
