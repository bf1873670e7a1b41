"""The shipped airframe files, one airframe a file."""
