"""The methods of Shi et al. 2024 and Zhu et al. 2020, as published."""
