% kb/artillery for ProbLog. A query adds unit_type/2, echelon/2, parent_of/2, weather/1 and start/2.

0.3::terrain(L, flat_cover); 0.4::terrain(L, flat_open); 0.3::terrain(L, rough).
0.45::supported(U, T, armor); 0.55::supported(U, T, infantry).
0.7::mission(U, T, offense); 0.3::mission(U, T, defense) :- supported(U, T, armor).
0.35::mission(U, T, offense); 0.65::mission(U, T, defense) :- supported(U, T, infantry).

A::activity(U, T, moving); B::activity(U, T, setting_up); C::activity(U, T, in_position) :-
    unit_type(U, artillery), echelon(U, E), acts(E, U, T, A, B, C).

acts(battalion, U, T, 0.5, 0.2, 0.3) :- start(U, T), mission(U, T, offense).
acts(battalion, U, T, 0.2, 0.2, 0.6) :- start(U, T), mission(U, T, defense).
acts(battalion, U, T, 0.8, 0.15, 0.05) :- weather(hard_rain), was(U, T, moving).
acts(battalion, U, T, 0.6, 0.3, 0.1) :- weather(clear), was(U, T, moving).
acts(battalion, U, T, 0.05, 0.35, 0.6) :- was(U, T, setting_up).
acts(battalion, U, T, 0.3, 0.05, 0.65) :- was(U, T, in_position), mission(U, T, offense).
acts(battalion, U, T, 0.1, 0.05, 0.85) :- was(U, T, in_position), mission(U, T, defense).
acts(battery, U, T, 0.8, 0.1, 0.1) :- follows(U, T, moving), mission(U, T, offense).
acts(battery, U, T, 0.6, 0.2, 0.2) :- follows(U, T, moving), mission(U, T, defense).
acts(battery, U, T, 0.2, 0.6, 0.2) :- follows(U, T, setting_up).
acts(battery, U, T, 0.1, 0.1, 0.8) :- follows(U, T, in_position).

was(U, T, S) :- start(U, First), T > First, Before is T - 1, activity(U, Before, S).
follows(U, T, S) :- parent_of(U, P), activity(P, T, S).

A::suitability(L, U, T, good); B::suitability(L, U, T, fair); C::suitability(L, U, T, poor) :-
    unit_type(U, artillery), echelon(U, E), suits(E, L, U, T, A, B, C).

suits(battery, L, U, T, 0.5, 0.4, 0.1) :- terrain(L, flat_cover), activity(U, T, moving).
suits(battery, L, U, T, 0.85, 0.1, 0.05) :- terrain(L, flat_cover), \+activity(U, T, moving).
suits(battery, L, U, T, 0.7, 0.2, 0.1) :- terrain(L, flat_open), activity(U, T, moving).
suits(battery, L, U, T, 0.2, 0.5, 0.3) :- terrain(L, flat_open), \+activity(U, T, moving).
suits(battery, L, _, _, 0.0, 0.2, 0.8) :- terrain(L, rough).
suits(battalion, L, U, T, 0.6, 0.3, 0.1) :- \+terrain(L, rough), activity(U, T, moving).
suits(battalion, L, U, T, 0.7, 0.2, 0.1) :- terrain(L, flat_cover), \+activity(U, T, moving).
suits(battalion, L, U, T, 0.1, 0.3, 0.6) :-
    terrain(L, rough); terrain(L, flat_open), \+activity(U, T, moving).

0.6::seen_here(L, U, T) :- suitability(L, U, T, good).
0.3::seen_here(L, U, T) :- suitability(L, U, T, fair).
0.05::seen_here(L, U, T) :- suitability(L, U, T, poor).
0.9::seen_moving(U, T) :- activity(U, T, moving).
0.3::seen_moving(U, T) :- activity(U, T, setting_up).
0.05::seen_moving(U, T) :- activity(U, T, in_position).
0.7::heard_moving(U, T) :- activity(U, T, moving).
0.15::heard_moving(U, T) :- \+activity(U, T, moving).
