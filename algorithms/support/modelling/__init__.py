"""What a model is to the plugin, and the way from settings to a fit, its layer and its report."""
