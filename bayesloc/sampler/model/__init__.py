"""What is believed: labels, noise, priors and one module for each family of terms."""
