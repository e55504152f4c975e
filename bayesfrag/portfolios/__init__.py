"""Many buildings at once: their stock, their shaking, its simulation, and OpenQuake's damage scenarios."""
