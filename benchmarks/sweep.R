# Fit the sweep's models with mgcv at its defaults, and record each criterion.
#
#   Rscript sweep.R FOLDER
suppressMessages({library(mgcv); library(jsonlite)})

folder <- commandArgs(trailingOnly = TRUE)[1]
for (line in readLines(file.path(folder, "cases.jsonl"))) {
  case <- fromJSON(line)
  target <- file.path(folder, paste0(case$seed, ".json"))
  if (file.exists(target)) next
  data <- read.csv(file.path(folder, paste0(case$seed, ".csv")), stringsAsFactors = TRUE)
  formula <- lapply(case$formula, as.formula)
  result <- tryCatch({
    model <- suppressWarnings(gam(if (length(formula) == 1) formula[[1]] else formula, data = data,
                                  family = eval(parse(text = case$family)), method = case$method,
                                  select = case$select))
    list(score = unname(model$gcv.ubre), edf = sum(model$edf), sp = I(unname(model$sp)))
  }, error = function(error) list(error = conditionMessage(error)))
  writeLines(toJSON(result, auto_unbox = TRUE, digits = NA), target)
}
