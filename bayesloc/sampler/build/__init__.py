"""From a bulletin and settings to the arrays that the updates work on."""
