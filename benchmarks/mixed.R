# R's side of mixed.py.
#
#   Rscript mixed.R FOLDER
suppressMessages({library(mgcv); library(jsonlite)})

folder <- commandArgs(trailingOnly = TRUE)[1]
job <- fromJSON(file.path(folder, "job.json"))
if (job$peer != "gamm") suppressMessages(library(gamm4))
data <- read.csv(file.path(folder, "data.csv"))
for (name in intersect(c("g", "item"), names(data))) data[[name]] <- factor(data[[name]])
formula <- as.formula(job$formula)
family <- get(job$family)()
random <- if (!is.null(job$random)) eval(str2lang(job$random))
correlation <- if (!is.null(job$correlation)) eval(str2lang(job$correlation))

# Each gives the fitted linear predictor.
peers <- list(
  gamm = function() fitted(gamm(formula, random, correlation, family, data, method = job$method, verbosePQL = FALSE)$lme),
  gamm4 = function() family$linkfun(fitted(gamm4(formula, random, family, data, REML = job$method == "REML")$mer)),
  lmer = function() fitted(lmer(formula, data, REML = job$method == "REML"))
)
result <- tryCatch({
  seconds <- system.time(eta <- peers[[job$peer]]())[["elapsed"]]
  list(seconds = seconds, eta = as.vector(eta))
}, error = function(error) {
  message(conditionMessage(error))
  list(error = conditionMessage(error))
})
cat(toJSON(result, auto_unbox = TRUE, digits = NA))
