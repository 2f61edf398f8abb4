# Seconds that etm takes for P(0, t) with its covariance: Rscript peer_etm.R SOJOURNS.csv
stays <- read.csv(commandArgs(trailingOnly = TRUE), na.strings = "")
stays$to[is.na(stays$to)] <- "none"
graph <- etm::tra_ill(c("event_free", "progressed", "dead"))
began <- Sys.time()
result <- etm::etm(stays, rownames(graph), graph, cens.name = "none", s = 0)
writeLines(format(as.numeric(Sys.time() - began, units = "secs")))
