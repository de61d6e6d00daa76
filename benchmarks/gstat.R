# Job C or D in R gstat. Usage: Rscript gstat.R job folder-of-inputs output.csv; it prints the seconds.
suppressMessages({library(sp); library(spacetime); library(gstat)})
arguments <- commandArgs(trailingOnly = TRUE)
values <- as.matrix(read.csv(file.path(arguments[2], "simB_data.csv"))[, -1])
places <- SpatialPoints(read.csv(file.path(arguments[2], "simB_coords.csv"))[, c("x_km", "y_km")])
if (arguments[1] == "D") values <- values[1:30, ]
days <- as.Date("2000-01-01") + seq_len(nrow(values))
data <- STFDF(places, days, data.frame(z = as.vector(t(values))))

began <- Sys.time()
if (arguments[1] == "C") {
  result <- variogramST(z ~ 1, data, tlags = 0:5, cutoff = 300, width = 20, progress = FALSE)$gamma
} else {
  # gstat has no Gneiting model. A metric one with a nugget makes a dense system of the same size.
  model <- vgmST("metric", joint = vgm(0.9, "Exp", 100, 0.1), stAni = 50)
  attr(model, "temporal unit") <- "days"
  axis <- seq(0, 600, length.out = 50)
  grid <- STF(SpatialPoints(expand.grid(x_km = axis, y_km = axis)), days)
  result <- krigeST(z ~ 1, data, grid, model, beta = 0, computeVar = TRUE, progress = FALSE)@data[[1]]
}
cat(as.numeric(Sys.time() - began, units = "secs"), "\n")
write.csv(data.frame(result), arguments[3], row.names = FALSE)
