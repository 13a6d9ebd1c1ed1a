# The aggregate law of amounts.py by Panjer's recursion, with the longest step that is as accurate.
suppressMessages(library(actuar))
levels <- c(0.9, 0.99, 0.995)
exact <- c(22693.0, 41506.25, 47419.5, 30928.93899, 50594.7149, 57083.37801)

# The recursion stops just past the highest level, and TVaR follows from the exact mean. That is
# actuar at its quickest: its own TVaR would need the recursion to run far into the tail.
figures <- function(step) {
  claim <- discretize(plnorm(x, 7, 1), 0, 50048, step, "unbiased", lev = levlnorm(x, 7, 1))
  total <- aggregateDist("recursive", "negative binomial", claim, size = 4, prob = 0.4,
                         x.scale = step, tol = 0.0049, maxit = 1e6)
  values <- knots(total)
  below <- total(values)
  at_risk <- sapply(levels, function(p) values[which(below >= p)[1]])
  limited <- sapply(at_risk, function(q) step * sum(1 - below[values < q]))
  c(at_risk, at_risk + (6 * exp(7.5) - limited) / (1 - levels))
}

for (step in c(16, 8, 4, 2, 1)) if (max(abs(figures(step) / exact - 1)) <= 1e-4) break
stopifnot(max(abs(figures(step) / exact - 1)) <= 1e-4)
message("actuar needs a step of ", step)
seconds <- median(replicate(9, sum(system.time(figures(step))[1:2])))
cat(sprintf('{"phases": {"price": %f}}\n', seconds))
