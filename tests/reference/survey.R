# Writes survey.csv and survey.json with R's survey package. Run it in this folder:
#   Rscript survey.R
# Lonely PSUs are frozen for means alone, whose influence values sum to zero, because
# lonely.psu = "adjust" in survey 4.1 centres on zero rather than on the overall mean.
suppressMessages(library(survey))
set.seed(1)

psus <- c(2, 3, 5, 4, 2, 1, 1)
data <- data.frame(stratum = rep(seq_along(psus), psus * 4), psu = rep(sequence(psus), each = 4))
n <- nrow(data)
data$w <- round(runif(n, 5, 40), 1)
data$x <- round(rnorm(n, data$psu), 2)
data$y <- round(data$x + data$stratum + rnorm(n), 2)
data$population <- c(10, 4, 50, 4, 8, 5, 3)[data$stratum]
data$fraction <- c(0.2, 0.75, 0, 1, 0.25, 0.2, 0.5)[data$stratum]
data$certain <- c(10, 4, 50, 4, 8, 1, 1)[data$stratum]
data$rows <- c(80, 40, 300, 16, 50, 9, 30)[data$stratum]
data$cluster <- data$stratum * 10 + data$psu
data$pair <- (seq_len(n) - 1) %/% 12
data$half <- (seq_len(n) - 1) %/% 6 %% 2
write.csv(data, "survey.csv", row.names = FALSE, quote = FALSE)

column <- function(name) if (!is.null(name)) reformulate(name)
design_of <- function(fields, rows = "stratum > 0") {
  svydesign(
    ids = if (is.null(fields$psu)) ~1 else column(fields$psu), strata = column(fields$strata),
    weights = column(fields$weights), fpc = column(fields$fpc), nest = TRUE,
    data = data[eval(str2lang(rows), data), ]
  )
}
measure <- function(design, domain, totals = TRUE) {
  part <- design[eval(str2lang(domain), design$variables), ]
  found <- list(df = degf(design), domain_df = degf(part))
  found$mean <- c(vcov(svymean(~ x + y, part)))
  if (totals) found$total <- c(vcov(svytotal(~ x + y, part)))
  found
}
linearised <- function(..., rows = "stratum <= 5", domain = "stratum > 0") {
  fields <- list(...)
  rule <- fields$lonely_psu
  options(survey.lonely.psu = if (is.null(rule)) "fail" else rule)
  found <- measure(design_of(fields, rows), domain, totals = !identical(rule, "adjust"))
  c(list(design = fields, rows = rows, domain = domain), found)
}
full <- function(...) linearised(weights = "w", strata = "stratum", psu = "psu", ...)

everything <- "stratum > 0"
designs <- list(
  weights = linearised(weights = "w"),
  strata = linearised(weights = "w", strata = "stratum"),
  clusters = linearised(weights = "w", psu = "cluster"),
  strata_fpc = linearised(weights = "w", strata = "stratum", fpc = "rows"),
  weights_from_fpc = linearised(strata = "stratum", fpc = "rows"),
  full = full(),
  population = full(fpc = "population"),
  fraction = full(fpc = "fraction"),
  certainty_strata = full(fpc = "certain", rows = everything),
  domain = full(fpc = "population", domain = "x > 2.5"),
  domain_of_rows = linearised(weights = "w", strata = "stratum", fpc = "rows", domain = "x > 2"),
  domain_without_lonely = full(rows = everything, domain = "stratum <= 5")
)
for (rule in c("certainty", "adjust", "average")) {
  designs[[rule]] <- full(lonely_psu = rule, rows = everything)
  designs[[paste0(rule, "_fpc")]] <- full(lonely_psu = rule, fpc = "population", rows = everything)
  designs[[paste0(rule, "_domain")]] <- full(
    lonely_psu = rule, rows = everything, domain = "stratum >= 3 & stratum <= 6"
  )
}
options(survey.lonely.psu = "fail")

paired <- design_of(list(weights = "w", strata = "pair", psu = "half"))
clustered <- design_of(list(weights = "w", psu = "cluster"))
factors <- function(design, ...) unclass(weights(as.svrepdesign(design, ...), "replication"))
signs <- 2 * hadamard(7) - 1
sets <- list(
  JK1 = factors(clustered, type = "JK1"),
  JKn = factors(paired, type = "JKn"),
  JK2 = factors(paired, type = "JKn")[, c(TRUE, FALSE)],
  BRR = factors(paired, type = "BRR"),
  Fay = factors(paired, type = "Fay", fay.rho = 0.3),
  bootstrap = factors(clustered, type = "subbootstrap", replicates = 10),
  ACS = 1 + (signs[seq_len(n) %% 7 + 2, ] - signs[(seq_len(n) + 1) %% 7 + 2, ]) / 2^1.5
)
sets <- lapply(sets, function(set) round(matrix(set, n), 8))
supplied <- function(set, type = set, ...) {
  by_centre <- lapply(c(about_mean = FALSE, about_estimate = TRUE), function(mse) {
    design <- suppressWarnings(svrepdesign(
      data = data, weights = ~w, repweights = sets[[set]] * data$w, type = type, mse = mse, ...
    ))
    list(all = measure(design, everything), domain = measure(design, "x > 0.5"))
  })
  c(list(factors = set, design = list(type = type, ...)), by_centre)
}
replicates <- list(
  JK1 = supplied("JK1"),
  JK1_scale = supplied("JK1", scale = 0.8),
  JKn = supplied("JKn", rscales = rep(c(0.5, 0.4, 0), each = 4)),
  JK2 = supplied("JK2"),
  BRR = supplied("BRR"),
  Fay = supplied("Fay", rho = 0.3),
  bootstrap = supplied("bootstrap"),
  ACS = supplied("ACS"),
  successive_difference = supplied("ACS", "successive-difference"),
  other = supplied("BRR", "other", scale = 0.2, rscales = (1:8) / 4)
)

# One entry a line keeps the file short.
json <- function(x) jsonlite::toJSON(x, auto_unbox = TRUE, digits = I(12), matrix = "columnmajor")
section <- function(name, entries) {
  lines <- sprintf('  "%s": %s', names(entries), vapply(entries, json, ""))
  sprintf(' "%s": {\n%s\n }', name, paste(lines, collapse = ",\n"))
}
writeLines(c("{", paste(
  sprintf(' "survey_version": "%s"', packageVersion("survey")), section("designs", designs),
  section("replicates", replicates), section("factors", sets),
  sep = ",\n"
), "}"), "survey.json")
