"""The pretrained quantile network: a recurrent body, and a response to rain that can only raise the forecast."""
