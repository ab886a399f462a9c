"""Questions about a problem beyond one solve: properties, sensitivities, sweeps, several solutions."""
