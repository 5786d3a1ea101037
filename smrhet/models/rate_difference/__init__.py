"""The common rate difference of stratified follow-up data."""
