# Time mgcv on each model that speed_sweep.py writes to standard input, as a line of JSON.
suppressMessages({library(mgcv); library(jsonlite)})

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  job <- fromJSON(line)
  data <- read.csv(job$file, stringsAsFactors = TRUE)
  formula <- lapply(job$formula, as.formula)
  arguments <- c(list(if (length(formula) == 1) formula[[1]] else formula, eval(parse(text = job$family)), data), job$options)
  times <- c()
  while (!anyNA(times) && sum(times) < job$seconds) {
    start <- Sys.time()
    setTimeLimit(elapsed = job$patience)
    model <- tryCatch(suppressWarnings(do.call(job$fitter, arguments)), error = function(error) NULL)
    setTimeLimit()
    time <- as.numeric(Sys.time() - start, units = "secs")
    times <- c(times, if (is.null(model) && time < job$patience) NA else time)
  }
  cat(if (anyNA(times)) "nan" else min(times), "\n")
  flush(stdout())
}
