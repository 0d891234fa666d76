"""The model, in exact or outward-rounded arithmetic. Every checker trusts this package."""
