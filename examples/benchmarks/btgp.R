# Fit tgp::btgp at its defaults and predict.
# Usage: Rscript btgp.R FOLDER SEED MODE, with train.csv (response last) and new.csv in FOLDER.
# "predict" writes the mean and 90% interval, "surfaces" each kept round's mean surface, and "fit"
# nothing. All print the CPU seconds and the number of kept rounds.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
set.seed(as.integer(arguments[2]))
mode <- arguments[3]
runs <- read.csv("train.csv", header = FALSE)
new <- if (mode == "fit") NULL else read.csv("new.csv", header = FALSE)
d <- ncol(runs) - 1
rounds <- c(2000, 7000, 10)  # the default length, keeping every tenth round
clock <- system.time(
  result <- tgp::btgp(runs[1:d], runs[[d + 1]], new, BTE = rounds, pred.n = FALSE,
                      trace = mode == "surfaces", verb = 0)
)
output <- switch(mode,
  predict = cbind(result$ZZ.km, result$ZZ.q1, result$ZZ.q2),
  surfaces = result$trace$preds$ZZ.km
)
if (!is.null(output)) write.table(output, "out.csv", sep = ",", row.names = FALSE, col.names = FALSE)
cat(clock[["user.self"]], (rounds[2] - rounds[1]) / rounds[3], "\n")
