# Simulate Ramsay's horseshoe and fit mgcv's soap film to it, for horseshoe.py. The results go to the standard output.
suppressMessages({library(mgcv); library(jsonlite)})

shore <- list(setNames(fs.boundary(), c("v", "w")))
knots <- list(v = rep(seq(-0.5, 3, by = 0.5), 4), w = rep(c(-0.6, -0.3, 0.3, 0.6), each = 8))
afloat <- function(v, w, y) na.omit(data.frame(v, w, y)[inSide(shore, v, w), ])
grid <- with(expand.grid(v = seq(-1, 3.5, length = 70), w = seq(-1, 1, length = 35)), afloat(v, w, fs.test(v, w)))

set.seed(2)
simulation <- function(noise) {
  v <- runif(900) * 5 - 1
  w <- runif(900) * 2 - 1
  data <- afloat(v, w, fs.test(v, w) + rnorm(900) * noise)
  formula <- y ~ s(v, w, k = 30, bs = "so", xt = list(bnd = shore))
  time <- system.time(model <- gam(formula, data = data, knots = knots, method = "REML"))
  error <- mean((predict(model, grid) - grid$y)^2, na.rm = TRUE)
  list(noise = noise, data = as.list(data), error = error, seconds = time[[1]] + time[[2]])
}
runs <- lapply(rep(c(0.1, 1), each = 10), simulation)
cat(toJSON(list(shore = shore, knots = knots, grid = as.list(grid), runs = runs), auto_unbox = TRUE, digits = 9))
