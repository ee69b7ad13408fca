"""The paper's schemes, a file each: maximum, threshold, stopping_set and quantized."""
