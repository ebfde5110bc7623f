# Writes the files that test_formats.py reads. Run it in this folder: Rscript write.R
# The classes of haven and bit64 are built from their attributes, so base R is enough.
table_of <- function(x) {
  table <- data.frame(k = 1:3)
  table$x <- x
  table
}
haven <- function(x, ..., spss = NULL) {
  structure(x, ..., class = c(spss, "haven_labelled", "vctrs_vctr", typeof(x)))
}
spss <- function(...) haven(..., spss = "haven_labelled_spss")

labelled <- table_of(haven(c(1L, 2L, NA), labels = c(Yes = 1L, No = 2L)))
labelled_text <- table_of(haven(c("m", "f", NA), labels = c(Male = "m", Female = "f")))
some_labels <- table_of(haven(c(30, 40, 99), labels = c(Refused = 99)))
declared_missing <- table_of(spss(c(30, 40, 99), labels = c(Refused = 99), na_values = 99))
missing_range <- table_of(spss(c(1, 2, 98), labels = c(Yes = 1, No = 2), na_range = c(90, Inf)))
integer64 <- table_of(structure(c(c(5000, 3) * 2^-1074, -0), class = "integer64"))
na_level <- table_of(addNA(factor(c("u", NA, "v"))))
scaled <- table_of(scale(1:3))
series <- table_of(ts(c(4, 5, 6), start = 2000))
latin <- table_of(`Encoding<-`(c("O\x92Neill", "a", NA), "latin1"))
berlin <- table_of(as.POSIXct(c("2021-01-01", "2021-07-01", NA), tz = "Europe/Berlin"))
no_zone <- table_of(.POSIXct(1:3))
nested <- table_of(rep(list(data.frame(k = 1:2)), 3))
two_wide <- table_of(matrix(1:6, 3))
one_name <- data.frame(n = 1, n = 2, check.names = FALSE)
who <- function(x) haven(x, labels = c(Ann = 1, Bob = 2))
choices <- list2DF(list(first = who(c(1, 1, 2)), second = who(c(2, 2, 1))))
save(list = ls(), file = "workspace.RData")  # with the functions

place <- function(x) haven(x, labels = c("First choice" = 1, "Second choice" = 2))
saveRDS(list2DF(list(Ann = place(c(1, 1, 2)), Bob = place(c(2, 2, 1)))), "ranks.rds")
