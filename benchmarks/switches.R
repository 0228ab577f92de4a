# usage: Rscript switches.R ANNOTATION.gtf FOLDER...
# Prints the genes whose isoform usage differs between the odd and the even samples, at a false discovery rate of 5%.
suppressMessages(library(edgeR))
arguments <- commandArgs(TRUE)
lines <- grep("transcript_id", readLines(arguments[1]), value = TRUE)
tag <- function(name) sub(sprintf('.*%s "([^"]+)".*', name), "\\1", lines)
gene_of <- setNames(tag("gene_id"), tag("transcript_id"))

folders <- arguments[-1]
files <- file.path(folders, "quant.sf")
counts <- suppressMessages(tximport::tximport(files, type = "salmon", txOut = TRUE, dropInfReps = TRUE))$counts
overdispersion <- catchSalmon(folders, verbose = FALSE)$annotation$Overdispersion
design <- model.matrix(~ factor(seq_along(folders) %% 2))
y <- DGEList(counts / overdispersion, genes = data.frame(Name = rownames(counts), Gene = gene_of[rownames(counts)]))
y <- calcNormFactors(y[filterByExpr(y, design), , keep.lib.sizes = FALSE])
fit <- glmQLFit(estimateDisp(y, design), design)
switches <- diffSpliceDGE(fit, coef = 2, geneid = "Gene", exonid = "Name", verbose = FALSE)
table <- topSpliceDGE(switches, test = "Simes", number = Inf)
writeLines(table$Gene[table$FDR < 0.05])
