# lme4's side of mixed_sweep.py. With nAGQ = 0 glmer minimises the same Laplace criterion as this package does.
suppressMessages({library(lme4); library(jsonlite)})

fit <- function(job) {
  data <- as.data.frame(job$data, stringsAsFactors = TRUE)
  start <- Sys.time()
  score <- tryCatch(suppressMessages(suppressWarnings(-as.numeric(logLik(
    if (job$family == "gaussian") lmer(job$formula, data, REML = job$method == "REML")
    else glmer(job$formula, data, job$family, nAGQ = 0)
  )))), error = function(error) NA)
  list(score = score, seconds = as.numeric(Sys.time() - start, units = "secs"))
}

jobs <- fromJSON(commandArgs(TRUE)[1], simplifyDataFrame = FALSE)
cat(toJSON(lapply(jobs, fit), auto_unbox = TRUE, digits = NA, na = "null"))
