# Time mgcv's fit. Called by speed.py.
#
#   Rscript fit.R FOLDER
suppressMessages({library(mgcv); library(jsonlite)})

folder <- commandArgs(trailingOnly = TRUE)[1]
job <- fromJSON(file.path(folder, "job.json"))
values <- readBin(file.path(folder, "data.bin"), "double", job$n * length(job$columns))
data <- setNames(as.data.frame(matrix(values, job$n)), job$columns)
if (!is.null(data$id)) data$id <- factor(data$id)
threads <- as.integer(Sys.getenv("OPENBLAS_NUM_THREADS"))

fit <- function() {
  formula <- as.formula(job$formula)
  family <- eval(parse(text = job$family))
  if (job$discrete) return(bam(formula, family, data, discrete = TRUE, nthreads = threads))
  gam(formula, family, data, method = job$method)
}
memory <- function(field) 1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))

invisible(gc())
cat("5", file = "/proc/self/clear_refs")  # the peak starts anew from here
before <- memory("VmRSS")
times <- c()
while (length(times) < job$runs && (length(times) < 2 || sum(times) < job$seconds)) {
  times <- c(times, system.time(model <- fit())[["elapsed"]])
  if (length(times) == 1) peak <- memory("VmHWM") - before
}
link <- predict(model, head(data, job$rows), se.fit = TRUE)
result <- list(times = I(times), memory = peak, eta = as.vector(link$fit), se = as.vector(link$se.fit))
writeLines(toJSON(result, auto_unbox = TRUE, digits = NA), file.path(folder, "result.json"))
