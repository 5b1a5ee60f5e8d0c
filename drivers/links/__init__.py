"""Byte streams to devices: TCP, serial and VISA, with one way of failing and recovering."""
