"""The default post-processor: the pretrained wavelet quantile network, and its fine-tuning."""
