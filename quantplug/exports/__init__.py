"""The files of salmon and kallisto, made from `quant.h5`."""
