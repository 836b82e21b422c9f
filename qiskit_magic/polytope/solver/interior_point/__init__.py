"""The Newton steps of the interior-point run."""
