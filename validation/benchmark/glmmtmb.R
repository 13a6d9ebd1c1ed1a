# R's side of the pooled tariff: Rscript glmmtmb.R POLICIES.csv. It prints the Python jobs' JSON.
suppressMessages(library(glmmTMB))
book <- read.csv(commandArgs(trailingOnly = TRUE)[1], stringsAsFactors = TRUE)
start <- proc.time()[["elapsed"]]
band <- function(x, edges) {
  ends <- c("-inf", sprintf("%.1f", edges), "inf")
  labels <- sprintf("[%s, %s)", head(ends, -1), ends[-1])
  cut(x, c(-Inf, edges, Inf), labels, right = FALSE)
}
book$Car <- band(book$VehAge, c(1, 11))
book$Driver <- band(book$DrivAge, c(21, 26, 31, 41, 51, 71))
fit <- glmmTMB(
  ClaimNb ~ Area + VehGas + VehPower + Car + Driver + log(BonusMalus) + log(Density) +
    (1 | Region) + (1 | VehBrand) + offset(log(Exposure)),
  data = book, family = nbinom2,
  control = glmmTMBControl(parallel = parallel::detectCores(), profile = TRUE)
)
seconds <- proc.time()[["elapsed"]] - start
table <- coef(summary(fit))$cond[-1, ]
names <- sub("^(Area|VehGas|Car|Driver)(.*)", "\\1[T.\\2]", rownames(table))
names <- sub("^Car", "cut(VehAge, [1, 11])", names)
names <- sub("^Driver", "cut(DrivAge, [21, 26, 31, 41, 51, 71])", names)
rows <- paste(sprintf('"%s": [%.9g, %.9g]', names, table[, 1], table[, 2]), collapse = ", ")
cat(sprintf('{"phases": {"sample": %f}, "estimates": {%s}}\n', seconds, rows))
