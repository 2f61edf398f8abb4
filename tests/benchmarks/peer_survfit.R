# Seconds that survfit takes for occupation with its jackknife errors: Rscript peer_survfit.R SOJOURNS.csv
library(survival)
stays <- read.csv(commandArgs(trailingOnly = TRUE), na.strings = "")
stays$to <- factor(ifelse(is.na(stays$to), "none", stays$to), c("none", "progressed", "dead"))
began <- Sys.time()
fit <- survfit(Surv(entry, exit, to) ~ 1, stays, id = id, istate = from)
result <- summary(fit, times = c(5, 10, 15, 20))
writeLines(format(as.numeric(Sys.time() - began, units = "secs")))
