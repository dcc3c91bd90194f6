"""Operations on CasADi graphs."""
