"""What exists only so that programs and files of earlier releases keep working."""
