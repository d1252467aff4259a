"""Simulated sites, for what the real series have too little of."""
