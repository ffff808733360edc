# R's side of mixed_sweep.py. With nAGQ = 0 glmer minimises the same Laplace criterion as this package does.
suppressMessages({library(lme4); library(nlme); library(jsonlite)})

in_nlme <- function(job, data) {
  arguments <- list(as.formula(job$formula), data, correlation = eval(str2lang(job$correlation)), method = job$method)
  if (is.null(job$random)) do.call(gls, arguments) else do.call(lme, c(arguments, list(random = eval(str2lang(job$random)))))
}

fit <- function(job) {
  data <- as.data.frame(job$data, stringsAsFactors = TRUE)
  start <- Sys.time()
  score <- tryCatch(suppressMessages(suppressWarnings(-as.numeric(logLik(
    if (!is.null(job$correlation)) in_nlme(job, data)
    else if (job$family == "gaussian") lmer(job$formula, data, REML = job$method == "REML")
    else glmer(job$formula, data, job$family, nAGQ = 0)
  )))), error = function(error) NA)
  list(score = score, seconds = as.numeric(Sys.time() - start, units = "secs"))
}

jobs <- fromJSON(commandArgs(TRUE)[1], simplifyDataFrame = FALSE)
cat(toJSON(lapply(jobs, fit), auto_unbox = TRUE, digits = NA, na = "null"))
