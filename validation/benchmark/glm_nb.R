# R's side of maximum likelihood. It prints the JSON that the Python jobs print.
now <- function() proc.time()[["elapsed"]]
start <- now()
library(MASS)
loaded <- now()
book <- read.csv(file.path(Sys.getenv("BAYESRATE_DATA"), "freMTPLfreq.csv.gz"))
read <- now()
fit <- glm.nb(ClaimNb ~ Gas + Region + offset(log(Exposure)), data = book)
done <- now()
table <- coef(summary(fit))
names <- sub("^(Gas|Region)(.*)", "\\1[T.\\2]", rownames(table))
rows <- paste(sprintf('"%s": [%.9g, %.9g]', names, table[, 1], table[, 2]), collapse = ", ")
cat(sprintf(
  '{"phases": {"import": %f, "read": %f, "sample": %f}, "estimates": {%s}}\n',
  loaded - start, read - loaded, done - read, rows
))
