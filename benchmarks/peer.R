# Runs one chain of an installed BayesFMMM for peer.py, and writes its draws as raw doubles.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
iterations <- as.integer(arguments[2])
n_eigen <- as.integer(arguments[3])
set.seed(0)

table_in <- function(name) unname(as.matrix(read.table(file.path(folder, name))))
y <- table_in("y.txt")
x <- table_in("x.txt")
knots <- c(table_in("knots.txt"))
ends <- c(1, length(knots))
model <- list(
  K = 2, Y = lapply(seq_len(nrow(y)), function(i) y[i, ]),
  time = rep(list(c(table_in("t.txt"))), nrow(y)), n_funct = nrow(y), basis_degree = 3,
  n_eigen = n_eigen, boundary_knots = knots[ends], internal_knots = knots[-ends], X = x
)

short <- list(tot_mcmc_iters = max(100, iterations %/% 20), n_try = 1)
means <- do.call(BayesFMMM::BFMMM_Nu_Z_multiple_try, c(model, short))
rest <- do.call(BayesFMMM::BFMMM_Theta_est, c(model, short, list(multiple_try = means)))
settings <- list(tot_mcmc_iters = iterations, multiple_try = means, theta_est = rest)
took <- system.time(chain <- do.call(BayesFMMM::BFMMM_warm_start, c(model, settings)))

for (name in c("nu", "eta", "Phi", "Z", "sigma_sq")) {
  writeBin(as.double(unlist(chain[[name]])), file.path(folder, name))
}
writeBin(took[["user.self"]] + took[["sys.self"]], file.path(folder, "seconds"))
