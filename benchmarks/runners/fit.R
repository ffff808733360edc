# Time mgcv's fit. Called by speed.py.
#
#   Rscript fit.R FOLDER
suppressMessages({library(mgcv); library(jsonlite)})

folder <- commandArgs(trailingOnly = TRUE)[1]
job <- fromJSON(file.path(folder, "job.json"))
values <- readBin(file.path(folder, "data.bin"), "double", job$n * length(job$columns))
data <- setNames(as.data.frame(matrix(values, job$n)), job$columns)
for (name in grep("^id", names(data), value = TRUE)) data[[name]] <- factor(data[[name]])
threads <- as.integer(Sys.getenv("OPENBLAS_NUM_THREADS"))

fit <- function() {
  formula <- if (length(job$formula) == 1) as.formula(job$formula) else lapply(job$formula, as.formula)
  family <- eval(parse(text = job$family))
  if (job$rho) return(bam(formula, family, data, discrete = TRUE, nthreads = threads, rho = job$rho, AR.start = first > 0))
  if (job$discrete) return(bam(formula, family, data, discrete = TRUE, nthreads = threads))
  do.call(gam, list(formula, family, quote(data), weights = data$status, method = job$method))
}
memory <- function(field) 1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))

invisible(gc())
cat("5", file = "/proc/self/clear_refs")  # the peak starts anew from here
before <- memory("VmRSS")
times <- c()
while (length(times) < job$runs && sum(times) < job$seconds) {
  times <- c(times, system.time(model <- fit())[["elapsed"]])
  if (length(times) == 1) peak <- memory("VmHWM") - before
}
link <- predict(model, head(data, job$rows), se.fit = TRUE)
result <- list(times = I(times), memory = peak, eta = as.vector(t(link$fit)), se = as.vector(t(link$se.fit)))
writeLines(toJSON(result, auto_unbox = TRUE, digits = NA), file.path(folder, "result.json"))
