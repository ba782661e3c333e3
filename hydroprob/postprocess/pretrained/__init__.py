"""This package holds the pretrained wavelet quantile network as a post-processor, and its fine-tuning."""
