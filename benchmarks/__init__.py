"""Measurements of speed, memory and accuracy. Run all: python -m benchmarks"""
