-module(relay).
-behaviour(gen_server).
-export([init/1, handle_call/3, handle_cast/2]).

-record(relay, {place, waiter, next, visits = 0}).

init({Place, Waiter}) -> {ok, #relay{place = Place, waiter = Waiter}}.

handle_cast({pass, 0}, #relay{place = Place, waiter = Waiter} = Relay) ->
    Waiter ! {done, Place},
    {noreply, Relay};
handle_cast({pass, Left}, #relay{next = Next, visits = Visits} = Relay) ->
    gen_server:cast(Next, {pass, Left - 1}),
    {noreply, Relay#relay{visits = Visits + 1}}.

handle_call({follow, Next}, _From, Relay) -> {reply, ok, Relay#relay{next = Next}};
handle_call(visits, _From, Relay) -> {reply, Relay#relay.visits, Relay}.
