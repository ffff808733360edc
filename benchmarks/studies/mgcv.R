# Fit each replicate with mgcv, and print a line of JSON with its 95% limits. Random effects are left out of predictions.
#
#   Rscript mgcv.R FOLDER CALL COEFFICIENT
suppressMessages({library(mgcv); library(jsonlite)})

arguments <- commandArgs(trailingOnly = TRUE)
replicates <- function(name) {
  rows <- read.csv(file.path(arguments[1], name), stringsAsFactors = TRUE)
  split(rows, rows$replicate)
}
fitted_rows <- replicates("data.csv")
new_rows <- replicates("new.csv")
for (replicate in names(fitted_rows)) try({
  data <- fitted_rows[[replicate]]
  model <- suppressWarnings(eval(parse(text = arguments[2])))
  reach <- if (isTRUE(model$scale.estimated)) qt(0.975, model$df.residual) else qnorm(0.975)
  limits <- function(fit, se) list(lower = unname(fit - reach * se), upper = unname(fit + reach * se))
  random <- unlist(lapply(model$smooth, function(term) if (inherits(term, "random.effect")) term$label))
  link <- predict(model, new_rows[[replicate]], se.fit = TRUE, exclude = random)
  own <- match(arguments[3], names(coef(model)))
  cat(toJSON(list(replicate = as.integer(replicate),
                  link = limits(as.matrix(link$fit)[, 1], as.matrix(link$se.fit)[, 1]),
                  coefficient = limits(coef(model)[own], sqrt(model$Vp[own, own]))),
             auto_unbox = TRUE, digits = NA), "\n")
})
