"""Array helpers under the numerical packages: compiling, threading, 3 × 3 algebra."""
