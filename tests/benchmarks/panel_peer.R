# Times TMB's fit of a map over time, with its standard errors. Compiling and scaling the graph are not timed.
# panels.py writes the two files, and gives the folder of this one.
suppressMessages({library(Matrix); library(TMB)})
invisible(file.copy(file.path(commandArgs(TRUE)[1], "panel_peer.cpp"), "."))
stopifnot(system("Rscript -e 'TMB::compile(\"panel_peer.cpp\")' >compile.log 2>&1") == 0)
dyn.load(dynlib("panel_peer"))
d <- read.csv("data.csv")
pairs <- read.csv("pairs.csv")

n <- max(d$area) + 1
differences <- sparseMatrix(rep(seq_len(nrow(pairs)), 2), unlist(pairs) + 1, x = rep(c(1, -1), each = nrow(pairs)))
pinned <- crossprod(differences)[-1, -1]
inverse <- rbind(0, cbind(0, as.matrix(solve(pinned, diag(n - 1)))))
variances <- diag(inverse) - 2 * rowMeans(inverse) + mean(inverse)
precision <- as(as(exp(mean(log(variances))) * pinned, "generalMatrix"), "TsparseMatrix")

periods <- max(d$period) + 1
walk <- scale(outer(seq_len(periods), seq_len(periods - 1), ">") * 1, scale = FALSE)
walk <- walk / exp(mean(log(rowSums(walk^2))) / 2)

seconds <- system.time({
  model <- MakeADFun(
    list(
      cases = d$y, offset = log(d$e), covariate = d$x, area = d$area, period = d$period, precision = precision,
      walk = walk
    ),
    list(
      theta = c(0, 0, -2, 0, -4, -4), field = rep(0, n - 1), noise = rep(0, n), steps = rep(0, periods - 1),
      interaction = rep(0, nrow(d))
    ),
    random = c("field", "noise", "steps", "interaction"), DLL = "panel_peer", silent = TRUE
  )
  theta <- nlminb(model$par, model$fn, model$gr)$par
  sdreport(model, theta)
})
cat(seconds[["user.self"]] + seconds[["sys.self"]], theta[2], exp(theta[3]), plogis(theta[4]), exp(theta[5:6]))
