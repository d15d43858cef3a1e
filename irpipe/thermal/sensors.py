"""The constants of the sensors-only method of Dhillon (2019)."""

# 997.6 kg/m3 and 4.18 kJ/kg K. IAPWS is within 0.7 % of this from 5 to 35 C.
DENSITY_KG_M3 = 997.6
SPECIFIC_HEAT_J_KGK = 4180.0
STEADY_FROM_S = 180.0
