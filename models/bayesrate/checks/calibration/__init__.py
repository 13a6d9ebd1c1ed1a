"""Simulation-based calibration: is a posterior right on average over its prior?"""
